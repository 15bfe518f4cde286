package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
)

var daemonReady = regexp.MustCompile(`"msg":"listening","gateway":"([^"]+)","admin":"([^"]+)"`)

// startDaemon runs the daemon with its default settings, so that every call has
// its token verified, its session looked up, and its decision made and recorded.
func startDaemon(ctx context.Context, st *stage) (*target, error) {
	dataDir, adminToken := filepath.Join(st.dir, "mcpgate"), rand.Text()
	p, urls, err := st.start(ctx, daemonReady, []string{"MCPGATE_ADMIN_TOKEN=" + adminToken},
		st.daemon, "serve", "--listen", anyPort, "--admin-listen", anyPort, "--data-dir", dataDir)
	if err != nil {
		return nil, err
	}
	gateway, api := urls[0], adminAPI{url: urls[1] + "/v1", token: adminToken}

	type object = map[string]any
	const human = "alice@example.com"
	for _, declared := range []struct {
		path string
		body object
	}{
		{"/hosts/acme", object{"name": "acme", "url": gateway}},
		{"/hosts/acme/teams/platform", object{"host": "acme", "name": "platform", "members": []string{human}}},
		{"/hosts/acme/servers/tracker", object{"host": "acme", "name": "tracker", "url": st.upstream + "/mcp"}},
		{"/hosts/acme/servers/tracker/grants/platform", object{
			"host": "acme", "server": "tracker", "name": "platform", "team": "platform", "max_trust": "medium",
			"allow_tools": []string{"get_*"}, "deny_tools": []string{"get_secret*"},
		}},
	} {
		if err := api.send(ctx, http.MethodPut, declared.path, declared.body, new(object)); err != nil {
			return nil, err
		}
	}
	var issued struct{ Token, URL string }
	request := object{"host": "acme", "server": "tracker", "human": human, "agent": "bench", "trust": "medium", "ttl": "1d"}
	if err := api.send(ctx, http.MethodPost, "/tokens", request, &issued); err != nil {
		return nil, err
	}
	audited := func() (int64, error) { return countAllowed(filepath.Join(dataDir, "audit")) }
	return &target{url: issued.URL, token: issued.Token, proxy: p, audited: audited}, nil
}

// adminAPI is all that the benchmark needs of a client. To import the real one
// would tie the versions of the pinned tools to the daemon's dependencies.
type adminAPI struct{ url, token string }

func (a adminAPI) send(ctx context.Context, method, path string, body, answer any) error {
	data, err := json.Marshal(body)
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, method, a.url+path, bytes.NewReader(data))
	if err != nil {
		return err
	}
	req.Header.Set("Authorization", "Bearer "+a.token)
	req.Header.Set("Content-Type", "application/json")
	if method == http.MethodPut {
		req.Header.Set("If-None-Match", "*")
	}
	return fetchJSON(req, answer)
}

func fetchJSON(req *http.Request, answer any) error {
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		text, _ := io.ReadAll(resp.Body)
		return fmt.Errorf("%s %s: %s: %s", req.Method, req.URL.Path, resp.Status, text)
	}
	return json.NewDecoder(resp.Body).Decode(answer)
}

// countAllowed counts the records of allowed tool calls in an audit directory.
func countAllowed(dir string) (total int64, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return 0, err
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".jsonl" {
			continue
		}
		n, err := countAllowedIn(filepath.Join(dir, entry.Name()))
		if err != nil {
			return 0, fmt.Errorf("reading the audit log: %w", err)
		}
		total += n
	}
	return total, nil
}

func countAllowedIn(path string) (n int64, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	for lines.Scan() {
		var record struct{ Tool, Decision string }
		if err := json.Unmarshal(lines.Bytes(), &record); err != nil {
			return 0, err
		}
		if record.Tool == toolName && record.Decision == "allow" {
			n++
		}
	}
	return n, lines.Err()
}
