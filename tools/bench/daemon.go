package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
)

var daemonReady = regexp.MustCompile(`"msg":"listening","gateway":"([^"]+)","admin":"([^"]+)"`)

type object = map[string]any

const human = "alice@example.com"

// grant allows the [permittedTools].
var grant = object{
	"host": "acme", "server": "tracker", "name": "platform", "team": "platform", "max_trust": "medium",
	"allow_tools": []string{"get_*", "list_*", "search_*", "create_*", "delete_*"}, "deny_tools": []string{"get_secret*"},
}

// daemon is what mcpgate has besides its gateway.
type daemon struct {
	api   adminAPI
	audit *auditLog
	// redis is its store, unless that is the embedded one.
	redis *redisServer
}

func findDaemon(o *options) error {
	if _, err := exec.LookPath(o.daemon); err != nil {
		return fmt.Errorf("cannot run the daemon: %w. `make bench` builds it, or name it with --daemon", err)
	}
	return nil
}

// startDaemon runs the daemon with its default settings, so that every call has
// its token verified, its session looked up, and its decision made and recorded.
func startDaemon(ctx context.Context, st *stage, path string) (*target, error) {
	return startDaemonWith(ctx, st, path)
}

// startDaemonWith takes further settings, as variables.
func startDaemonWith(ctx context.Context, st *stage, path string, env ...string) (*target, error) {
	dataDir, err := os.MkdirTemp(st.dir, "mcpgate-")
	if err != nil {
		return nil, err
	}
	adminToken := rand.Text()
	p, urls, err := st.start(ctx, daemonReady, slices.Concat(env, st.daemonEnv, []string{"MCPGATE_ADMIN_TOKEN=" + adminToken}),
		st.daemon, "serve", "--listen", anyPort, "--admin-listen", anyPort, "--data-dir", dataDir)
	if err != nil {
		return nil, err
	}
	d := &daemon{api: adminAPI{url: urls[1] + "/v1", token: adminToken}, audit: newAuditLog(filepath.Join(dataDir, "audit"))}
	for _, declared := range []struct {
		path string
		body object
	}{
		{"/hosts/acme", object{"name": "acme", "url": urls[0]}},
		{"/hosts/acme/teams/platform", object{"host": "acme", "name": "platform", "members": []string{human}}},
		{"/hosts/acme/servers/tracker", object{"host": "acme", "name": "tracker", "url": string(st.upstream) + path}},
		{"/hosts/acme/servers/tracker/grants/platform", grant},
	} {
		if err := d.api.send(ctx, http.MethodPut, declared.path, declared.body, new(object)); err != nil {
			return nil, err
		}
	}
	t := &target{pid: p.Pid, daemon: d}
	return t, t.renewToken(ctx)
}

// renewToken begins a new session at the daemon, for the connections to come.
func (t *target) renewToken(ctx context.Context) error {
	var issued struct{ Token, URL string }
	request := object{"host": "acme", "server": "tracker", "human": human, "agent": "bench", "trust": "medium", "ttl": "1d"}
	if err := t.daemon.api.send(ctx, http.MethodPost, "/tokens", request, &issued); err != nil {
		return err
	}
	t.url, t.header = issued.URL, http.Header{"Authorization": {"Bearer " + issued.Token}}
	return nil
}
