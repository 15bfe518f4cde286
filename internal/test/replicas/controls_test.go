package replicas

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const send = "send_message"

// race makes 20 calls at once, half on each replica. So many are allowed, and the rest refused for this reason.
func (p *pair) race(a daemontest.Agent, tool string, n int, reason string) {
	p.t.Helper()
	got := daemontest.Tally(daemontest.Race(20, func() *daemontest.Reply { return a.Call(tool) }))
	if got[allowed] != n || got[reason] != 20-n {
		p.t.Errorf("got %v, want %d allowed and the rest %s", got, n, reason)
	}
	p.Up.WantReceived(p.t, n)
}

// holdSends has the server leave each send_message unanswered until the channel is closed.
func (p *pair) holdSends() chan struct{} {
	finish := make(chan struct{})
	p.Up.Script(func(x *daemontest.Exchange) {
		if !strings.Contains(x.Body, send) {
			x.Answer("{}")
		} else if x.Stream(": working\n\n"); x.Await(finish) {
			x.Send(x.Response("{}"))
		}
	})
	return finish
}

func TestRacingRetriesShareAnApprovalAndRunOnce(t *testing.T) {
	p := startPair(t)
	p.RequireApproval(send)
	alice := p.Agent(t, "alice")
	p.race(alice, send, 0, "approval_required")
	pending, err := p.second.Admin.Approvals(t.Context(), adminapi.SessionFilter{}, true)
	if err != nil || len(pending) != 1 {
		t.Fatalf("%d requests, %v", len(pending), err)
	}
	p.Portal().SignIn("alice").Get(p.GatewayURL+"/approvals/"+pending[0].ID).Submit("action", "approve").Want(http.StatusOK, "Approved.")
	p.race(alice, send, 1, "approval_required")
	p.second.Decide(p.Ask(at(0, alice), send, "{}"), false)
	p.wantOnBoth(alice, send, "approval_denied")
}

func TestALimitIsShared(t *testing.T) {
	p := startPair(t)
	p.Put(&model.RateLimit{Host: "acme", Name: "few", Calls: 7})
	alice := p.Agent(t, "alice")
	p.race(alice, "get_issue", 7, "rate_limited")
	p.wantOnBoth(p.Agent(t, "bob"), "get_issue", allowed)
	p.Clock.Advance(time.Minute)
	p.race(alice, "get_issue", 7, "rate_limited")
}

var noLeak = &model.SequenceRule{Host: "acme", Name: "no-leak", After: []string{"*/get_secret"}, Then: []string{"*/send_*"}}

func TestASequenceIsShared(t *testing.T) {
	p := startPair(t)
	p.Put(noLeak)
	alice := p.Agent(t, "alice")
	p.wantOnBoth(alice, send, allowed)
	p.Want(at(0, alice), "get_secret", "{}", allowed)
	p.Want(at(1, alice), send, "{}", "sequence_denied")
	p.wantOnBoth(p.Agent(t, "bob"), send, allowed)

	p.Put(&model.SequenceRule{Host: "acme", Name: "once", After: []string{"*/create_*"}, Then: []string{"*/create_*"}})
	p.sync()
	p.race(alice, "create_issue", 1, "sequence_denied")
}

func TestARestrictedCallElsewhereDoesNotOutliveTheOpeningOfAWindow(t *testing.T) {
	p := startPair(t)
	p.Put(noLeak)
	alice := p.Agent(t, "alice")
	defer close(p.holdSends())
	sending := at(1, alice).Call(send)
	at(0, alice).Call("get_secret").Want(http.StatusOK, allowed)
	sending.Want(http.StatusOK, "sequence_denied")
}

func TestARequestIDIsInUseOnEveryReplica(t *testing.T) {
	p := startPair(t)
	p.Put(&model.DataPolicy{Host: "acme", Name: "mask", Tools: []string{"get_secret"}, MaskFields: []string{"pin"}})
	p.Up.Script(func(x *daemontest.Exchange) {
		x.W.Header().Set(mcp.HeaderSession, "upstream-session")
		x.Answer("{}")
	})
	alice := p.Agent(t, "alice")
	alice = alice.With(mcp.HeaderSession, at(0, alice).Request("initialize", "{}").Header.Get(mcp.HeaderSession))
	finish := p.holdSends()
	sending := at(1, alice).Call(send)
	p.Up.WantReceived(t, 2)
	p.Want(at(0, alice), "get_issue", "{}", mcp.ReasonInvalid)
	close(finish)
	sending.Want(http.StatusOK, allowed)
	p.await(at(0, alice), "get_issue", allowed)
}

func TestTheAuditListCoversEveryReplica(t *testing.T) {
	p := startPair(t)
	alice := p.Agent(t, "alice")
	p.Want(at(0, alice), "get_issue", "{}", allowed)
	p.Want(at(1, alice), "create_issue", "{}", allowed)
	hasBoth := func(d *daemontest.Daemon) bool {
		got := d.Audit("event=call")
		return len(got) == 2 && got[0].Tool != got[1].Tool
	}
	daemontest.Eventually(t, "each lists both calls", func() bool { return hasBoth(p.Daemon) && hasBoth(p.second) })
	if p.second.Stop(); !hasBoth(p.Daemon) {
		t.Error("a replica's records went with it")
	}
	if out := string(command(t, p.Daemon, nil, "", "audit", "list", "--tool", "create_issue")); !strings.Contains(out, "alice@example.com") {
		t.Errorf("printed %s", out)
	}
}
