//go:build unix

package stdio_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/stdio"
)

// fixture is a daemon whose host "acme" has the server "app", which is the test binary.
type fixture struct {
	*daemontest.Daemon
	t   *testing.T
	dir string
}

func program(dir string) stdio.Command {
	return stdio.Command{Program: must(os.Executable()), Args: []string{"as-program", dir}, Env: map[string]string{"FIXED": "yes"}, SettableEnv: []string{"TOKEN"}}
}

func start(t *testing.T, server model.Server, edits ...func(*daemon.Config)) *fixture {
	t.Helper()
	dir := t.TempDir()
	f := startWith(t, dir, append(edits, daemontest.WithCommands(t, map[string]stdio.Command{"child": program(dir)}))...)
	if warnings := f.declare("app", server); warnings != nil {
		t.Fatalf("declaring the server: %v", warnings)
	}
	return f
}

func startWith(t *testing.T, dir string, edits ...func(*daemon.Config)) *fixture {
	t.Helper()
	f := &fixture{daemontest.Start(t, edits...), t, dir}
	f.Put(&model.Host{Name: "acme", URL: f.GatewayURL})
	return f
}

// declare writes a server, by default of the command "child", with grants for alice and bob.
func (f *fixture) declare(name string, server model.Server) []model.Problem {
	f.t.Helper()
	if server.Host, server.Name = "acme", name; server.Command == "" {
		server.Command = "child"
	}
	warnings := f.Put(&server)
	for _, person := range []string{"alice", "bob"} {
		f.Put(&model.Grant{Host: "acme", Server: name, Name: person, Human: person + "@example.com", MaxTrust: model.High})
	}
	return warnings
}

func (f *fixture) agent(server, person string) daemontest.Agent {
	return daemontest.NewAgent(f.t, f.GatewayURL+"/mcp", f.Token("acme", server, person+"@example.com", "helper", model.High))
}

// session starts a transport session on "app" for a client that has every capability.
func (f *fixture) session(person string) daemontest.Agent {
	f.t.Helper()
	a := f.agent("app", person)
	reply := a.Request("initialize", `{"protocolVersion":"2025-06-18","capabilities":{"roots":{},"elicitation":{},"sampling":{}},"clientInfo":{"name":"t","version":"1"}}`)
	wantText(f.t, reply.Want(http.StatusOK, daemontest.Allowed).Text(), `"protocolVersion":"2025-06-18"`)
	a = a.With(mcp.HeaderSession, reply.Header.Get(mcp.HeaderSession)).Speaking("2025-06-18")
	a.Post(`{"jsonrpc":"2.0","method":"notifications/initialized"}`).Want(http.StatusAccepted, daemontest.Allowed)
	return a
}

func (f *fixture) setMode(mode string) {
	must(0, os.WriteFile(filepath.Join(f.dir, "mode"), []byte(mode), 0o600))
}

// read counts how often the programs have read a text.
func (f *fixture) read(text string) int {
	journal, _ := os.ReadFile(filepath.Join(f.dir, "journal"))
	return strings.Count(string(journal), text)
}

func with(a daemontest.Agent, tool, text string) *daemontest.Reply {
	return a.Request("tools/call", fmt.Sprintf(`{"name":%q,"arguments":{"text":%q},"_meta":{"progressToken":"p"}}`, tool, text))
}

// hold returns once the program is at work on the call.
func hold(t *testing.T, a daemontest.Agent, text string) *daemontest.Reply {
	t.Helper()
	reply := with(a, "hold", text)
	wantText(t, next(t, reply), `"progressToken":"p","progress":1,"message":"`+text+`"`)
	return reply
}

func next(t *testing.T, reply *daemontest.Reply) string {
	t.Helper()
	event := reply.Next()
	if event == nil {
		t.Fatalf("there is no further event after %s", reply.Text())
	}
	return string(event.Data)
}

func selfIn(t *testing.T, reply *daemontest.Reply) self {
	t.Helper()
	var answer struct {
		Result struct{ StructuredContent self }
	}
	if err := json.Unmarshal([]byte(reply.Text()), &answer); err != nil || answer.Result.StructuredContent.PID == 0 {
		t.Fatalf("the program did not say who it is: %s", reply.Text())
	}
	return answer.Result.StructuredContent
}

func pid(t *testing.T, a daemontest.Agent) int {
	t.Helper()
	return selfIn(t, a.Call("whoami")).PID
}

// alive does not count a process that only waits to be reaped.
func alive(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return syscall.Kill(pid, 0) == nil && !strings.Contains(string(stat), ") Z ")
}

func wantGone(t *testing.T, pids ...int) {
	t.Helper()
	for _, pid := range pids {
		daemontest.Eventually(t, "the process has ended", func() bool { return !alive(pid) })
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in %.600s", part, text)
		}
	}
}

func wantFailure(t *testing.T, reply *daemontest.Reply, reason string, parts ...string) {
	t.Helper()
	failure, _ := reply.Failure()
	if failure.Data.Reason != reason {
		t.Errorf("got %.600s, want %s", reply.Text(), reason)
	}
	wantText(t, failure.Message, parts...)
}
