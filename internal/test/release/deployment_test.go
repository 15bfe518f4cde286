package release

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// The secrets other than the admin token are also in main.tf.
const (
	adminToken    = "admin-token-0123456789abcdefghijklmnop"
	agentSecret   = "agent-secret-0123456789abcdefghijklmnop"
	alicePassword = "the password of alice"
)

// upstream is an MCP server at /mcp that records which tools are called.
type upstream struct {
	url   string
	mu    sync.Mutex
	calls []string
}

func startUpstream(t *testing.T) *upstream {
	u := new(upstream)
	server := mcp.NewServer(&mcp.Implementation{Name: "tracker", Version: "1"}, nil)
	for _, name := range []string{
		"get_issue", "get_old", "get_secret", "get_salary", "list_issues",
		"create_issue", "create_release", "send_mail", "delete_repo",
	} {
		server.AddTool(&mcp.Tool{Name: name, InputSchema: map[string]any{"type": "object"}}, u.call)
	}
	mux := http.NewServeMux()
	mux.Handle("/mcp", mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server },
		&mcp.StreamableHTTPOptions{Stateless: true, JSONResponse: true}))
	listener := httptest.NewServer(mux)
	t.Cleanup(listener.Close)
	u.url = listener.URL
	return u
}

func (u *upstream) call(_ context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.calls = append(u.calls, r.Params.Name)
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "ran " + r.Params.Name}}}, nil
}

// takeCalls returns the tools that were called since it last returned.
func (u *upstream) takeCalls() []string {
	u.mu.Lock()
	defer u.mu.Unlock()
	calls := u.calls
	u.calls = nil
	return calls
}

// deployment is a running daemon, to which a released provider has applied main.tf.
type deployment struct {
	*workspace
	upstream       *upstream
	gateway, admin string
	client         *http.Client
}

func deploy(t *testing.T, daemon, provider *version) *deployment {
	t.Helper()
	jar, err := cookiejar.New(nil)
	check(t, err)
	d := &deployment{workspace: newWorkspace(t), upstream: startUpstream(t)}
	d.client = &http.Client{Jar: jar, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	d.setenv("MCPGATE_ADMIN_TOKEN", adminToken)
	d.setenv("MCPGATE_DATA_DIR", filepath.Join(d.dir, "data"))
	d.serve(daemon)
	d.setenv("MCPGATE_ENDPOINT", d.admin)
	d.setenv("TF_VAR_gateway", d.gateway)
	d.setenv("TF_VAR_upstream", d.upstream.url)
	d.write("main.tf", requireProvider+provider.fixture(t, "main.tf"))
	d.terraform(provider, "apply", "-auto-approve")
	return d
}

// serve starts the daemon, and learns its addresses from its log.
func (d *deployment) serve(v *version) {
	d.t.Helper()
	// No redirect is followed, so nothing needs to listen at the console's URL.
	cmd := d.mcpgate(v, "serve", "--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0", "--console-url=http://localhost")
	stderr, err := cmd.StderrPipe()
	check(d.t, err)
	check(d.t, cmd.Start())
	d.t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test has killed it

	var log strings.Builder
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		log.WriteString(lines.Text() + "\n")
		var entry struct{ Msg, Gateway, Admin string }
		if json.Unmarshal(lines.Bytes(), &entry) == nil && entry.Msg == "listening" {
			// A passkey needs a host name, and cannot be used at an IP address.
			d.gateway, d.admin = strings.Replace(entry.Gateway, "127.0.0.1", "localhost", 1), entry.Admin
			go func() { _, _ = io.Copy(io.Discard, stderr) }()
			return
		}
	}
	d.t.Fatalf("the daemon did not start:\n%s", &log)
}

// response is an HTTP response that has been read.
type response struct {
	status int
	header http.Header
	body   string
}

// send makes a request. Its headers are pairs of a name and a value; an empty value is left out.
func (d *deployment) send(method, url, body string, headers ...string) response {
	d.t.Helper()
	req, err := http.NewRequestWithContext(d.t.Context(), method, url, strings.NewReader(body))
	check(d.t, err)
	for i := 0; i < len(headers); i += 2 {
		if headers[i+1] != "" {
			req.Header.Set(headers[i], headers[i+1])
		}
	}
	resp, err := d.client.Do(req)
	check(d.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	check(d.t, err)
	return response{status: resp.StatusCode, header: resp.Header, body: string(text)}
}

// token has a CLI start a session on the tracker, and returns its Authorization header.
func (d *deployment) token(cli *version, human string, flags ...string) string {
	d.t.Helper()
	args := []string{"token", "issue", "--host=acme", "--server=tracker", "--agent=bot", "--trust=high", "--human=" + human + "@example.com"}
	return "Bearer " + strings.TrimSpace(run(d.t, d.mcpgate(cli, append(args, flags...)...)))
}

// post sends a JSON-RPC message to the tracker, through the gateway.
func (d *deployment) post(token, message string) response {
	d.t.Helper()
	return d.send(http.MethodPost, d.gateway+"/mcp/tracker", message, "Authorization", token,
		"Content-Type", "application/json", "Accept", "application/json, text/event-stream", "Mcp-Protocol-Version", "2025-06-18")
}

// toolCall returns the message that calls a tool.
func toolCall(tool string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + tool + `","arguments":{"name":"x"}}}`
}

// field returns the last string that JSON has at a path, such as "$.error.data.reason".
func field(text, path string) string {
	var found string
	walkJSON(text, func(at string, value any) {
		if s, ok := value.(string); ok && at == path {
			found = s
		}
	})
	return found
}

// requestApproval makes a call that needs approval, and returns the ids of the request and of the decision.
func (d *deployment) requestApproval(token string) (approval, decision string) {
	d.t.Helper()
	body := d.post(token, toolCall("create_release")).body
	approval, decision = field(body, "$.error.data.approval_id"), field(body, "$.error.data.decision_id")
	if approval == "" || decision == "" {
		d.t.Fatalf("got %s, want a request for approval", body)
	}
	return approval, decision
}
