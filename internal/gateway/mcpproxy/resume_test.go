package mcpproxy_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// resumable ends every POST's stream after one event, and replays a result on GET.
func resumable(result string) func(*daemontest.Exchange) {
	return func(x *daemontest.Exchange) {
		if x.R.Method == http.MethodPost {
			x.Stream("id: s.1\nretry: 1\ndata:\n\n")
		} else {
			x.Stream("id: s.2\ndata: " + x.Response(result) + "\n\n")
		}
	}
}

// lastEventID returns the id of a stream that has one event and no answer.
func lastEventID(t *testing.T, reply *daemontest.Reply) string {
	t.Helper()
	event := reply.Next()
	if event == nil || event.ID == "" || event.Retry != "1" || reply.Text() != "" {
		t.Fatalf("got %+v and %s, want one priming event", event, reply.Text())
	}
	return event.ID
}

func TestEventIDsBelongToTheirPrincipal(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(resumable(`{}`))
	id := lastEventID(t, alice.Call("get_issue"))
	up.Take()

	gate.Agent(t, "bob").Resume(id).Want(404, "event_id_unknown")
	alice.Resume("s.1").Want(404, "event_id_unknown")
	alice.Resume(strings.TrimSuffix(id, "1")+"0").Want(404, "event_id_unknown")
	up.WantReceived(t, 0)

	gate.Agent(t, "alice").Resume(id).Want(200, allowed)
	if got := up.WantReceived(t, 1)[0].R.Header.Get(mcp.HeaderLastEventID); got != "s.1" {
		t.Errorf("the upstream got the event id %q", got)
	}
}

func TestResumedCallIsDecidedAgain(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(resumable(`{}`))
	get, del := lastEventID(t, alice.Call("get_issue")), lastEventID(t, alice.Call("delete_repo"))
	up.Take()
	gate.SetGrant("alice", readOnly)
	wantFailure(t, alice.Resume(del), mcp.CodeDenied, "side_effect_not_allowed", "delete_repo")
	up.WantReceived(t, 0)
	alice.Resume(get).Want(200, allowed)

	up.Script(func(x *daemontest.Exchange) { x.Send(progress); x.Await(nil) })
	open := alice.Resume(get)
	gate.SetGrant("alice", writeOnly)
	wantFailure(t, open, mcp.CodeDenied, "side_effect_not_allowed", "may have run")
}

func TestResumedCallHearsOfAFailedServer(t *testing.T) {
	_, up, alice := scripted(t)
	up.Script(resumable(`{}`))
	id := lastEventID(t, alice.Call("get_issue"))
	up.Script((*daemontest.Exchange).Drop)
	wantFailure(t, alice.Resume(id), mcp.CodeUpstreamFailed, "upstream_unavailable", "may have run")
}

func TestResumedListIsFiltered(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(resumable(`{"tools":` + daemontest.ScriptedTools + `}`))
	id := lastEventID(t, alice.Request("tools/list", `{}`))
	gate.SetGrant("alice", readOnly)
	wantText(t, alice.Resume(id), response(`{"tools":[{"name":"get_issue"}]}`))

	up.Script(resumable(`{"Tools":[]}`))
	wantFailure(t, alice.Resume(id), mcp.CodeUpstreamFailed, "upstream_bad_reply", "withheld")
}

func TestReplayedListDoesNotBringToolsBack(t *testing.T) {
	gate, up, alice := scripted(t)
	up.Script(resumable(`{"tools":` + daemontest.ScriptedTools + `}`))
	id := lastEventID(t, alice.Request("tools/list", `{}`))
	up.SetTools(`[{"name":"get_issue","annotations":{"destructiveHint":true}}]`)
	gate.SetServer(model.Server{})
	gate.SetGrant("alice", readOnly)

	alice.Resume(id).Want(200, allowed)
	up.Take()
	alice.Call("get_issue").Want(200, "side_effect_not_allowed")
	alice.Call("create_issue").Want(200, "tool_unknown")
	up.WantReceived(t, 0)
}
