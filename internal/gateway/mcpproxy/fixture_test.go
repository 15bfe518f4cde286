package mcpproxy_test

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	allowed = daemontest.Allowed
	legacy  = "2025-11-25"
	modern  = mcp.StatelessRevision

	progress = `{"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":1,"progress":1}}`
)

var (
	revisions = []string{"2025-03-26", "2025-06-18", legacy, modern}
	readOnly  = model.Grant{AllowedEffects: []model.Effect{model.Read}}
	writeOnly = model.Grant{AllowedEffects: []model.Effect{model.Write}}

	// framings are the two ways in which a server can send a message.
	framings = map[string]func(x *daemontest.Exchange, message string){
		"JSON": func(x *daemontest.Exchange, message string) { x.Write(200, mcp.TypeJSON, message) },
		"SSE":  (*daemontest.Exchange).Send,
	}
)

// scripted starts a gate in front of a scripted server, and an agent of alice's.
func scripted(t *testing.T, edits ...func(*daemon.Config)) (*daemontest.Gate, *daemontest.Scripted, daemontest.Agent) {
	t.Helper()
	t.Parallel()
	up := daemontest.StartScripted(t)
	gate := daemontest.StartGate(t, up.URL, edits...)
	return gate, up, gate.Agent(t, "alice")
}

func answering(result string) func(*daemontest.Exchange) {
	return func(x *daemontest.Exchange) { x.Answer(result) }
}

func response(result string) string { return `{"jsonrpc":"2.0","id":1,"result":` + result + `}` }

func wantText(t *testing.T, reply *daemontest.Reply, want string) {
	t.Helper()
	if got := reply.Text(); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// wantFailure checks for the gateway's error in answer to the request with id 1.
func wantFailure(t *testing.T, reply *daemontest.Reply, code int, reason, phrase string) {
	t.Helper()
	if e, id := reply.Failure(); reply.Status != 200 || id != "1" || e.Code != code || e.Data.Reason != reason || !strings.Contains(e.Message, phrase) {
		t.Errorf("got %d %.400s\nwant 200 with id 1, code %d, %s and %q", reply.Status, reply.Text(), code, reason, phrase)
	}
}
