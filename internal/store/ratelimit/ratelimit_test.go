package ratelimit_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	allowed = daemontest.Allowed
	limited = "rate_limited"
)

func TestTheWindowSlidesAndSaysWhenToRetry(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.Put(&model.RateLimit{Host: "acme", Name: "writes", Calls: 2, Effects: []model.Effect{model.Write}})
	alice := c.Agent(t, "alice")
	wantWait := func(seconds int, header string) {
		t.Helper()
		reply := c.Want(alice, "create_issue", "{}", limited)
		if failure, _ := reply.Failure(); failure.Data.RetryAfter != seconds || reply.Header.Get("Retry-After") != header {
			t.Errorf("got %s with Retry-After %q, want %d", reply.Text(), reply.Header.Get("Retry-After"), seconds)
		}
	}
	c.Want(alice, "create_issue", "{}", allowed)
	c.Clock.Advance(20 * time.Second)
	c.Want(alice, "send_message", "{}", allowed)
	wantWait(40, "40")
	c.Want(alice, "get_issue", "{}", allowed)
	c.Clock.Advance(40*time.Second - time.Millisecond)
	wantWait(1, "1")
	c.Clock.Advance(time.Millisecond)
	c.Want(alice, "create_issue", "{}", allowed)
	wantWait(20, "20")
	if got := c.Audit("reason=rate_limited"); len(got) != 3 || got[0].Rules[0] != "rate_limit/writes" {
		t.Errorf("recorded %+v", got)
	}
}

func TestEachKeyIsCountedApart(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.Put(&model.Server{Host: "acme", Name: "chat", URL: c.Up.URL},
		&model.Grant{Host: "acme", Server: "chat", Name: "alice", Human: "alice@example.com", MaxTrust: model.High})
	session := func(server, agent string) daemontest.Agent {
		return daemontest.NewAgent(t, c.GatewayURL+"/mcp", c.Token("acme", server, "alice@example.com", agent, model.High))
	}
	alice, again := c.Agent(t, "alice"), c.Agent(t, "alice")
	others := map[string]daemontest.Agent{"human": c.Agent(t, "bob"), "agent": session("tracker", "another"), "server": session("chat", "helper"), "tool": alice}
	for _, per := range model.RateKeys {
		c.Put(&model.RateLimit{Host: "acme", Name: "one", Calls: 1, Per: []string{per}})
		c.Want(alice, "get_issue", "{}", allowed)
		c.Want(again, "get_issue", "{}", limited)
		for differs, agent := range others {
			tool, want := "get_issue", limited
			if differs == "tool" {
				tool = "get_secret"
			}
			if differs == per || differs == "server" && per == "tool" { // a tool belongs to its server
				want = allowed
			}
			c.Want(agent, tool, "{}", want)
		}
	}
}

func TestRacingCallsStayWithinEveryLimit(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.SetTeam("interns", "alice")
	c.Put(&model.RateLimit{Host: "acme", Name: "interns", Calls: 5, Teams: []string{"interns"}},
		&model.RateLimit{Host: "acme", Name: "everyone", Calls: 12, Per: []string{}})
	for _, step := range []struct {
		person string
		want   int
	}{{"alice", 5}, {"bob", 7}} {
		agent := c.Agent(t, step.person)
		got := daemontest.Tally(daemontest.Race(20, func() *daemontest.Reply { return agent.Call("get_issue") }))
		if got[allowed] != step.want || got[limited] != 20-step.want {
			t.Errorf("%s: %v", step.person, got)
		}
		c.Up.WantReceived(t, step.want)
		agent.Request("ping", "{}").Want(http.StatusOK, allowed)
		c.Up.Take()
	}
}

func TestWaitingForApprovalUsesUpNothing(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.Put(&model.RateLimit{Host: "acme", Name: "one", Calls: 1})
	c.RequireApproval("send_message")
	alice := c.Agent(t, "alice")
	c.Ask(alice, "send_message", "{}")
	c.Decide(c.Ask(alice, "send_message", "{}"), true)
	c.Want(alice, "get_issue", "{}", allowed)
	c.Want(alice, "send_message", "{}", limited)
	c.Clock.Advance(time.Minute)
	c.Want(alice, "send_message", "{}", allowed)
	c.Want(alice, "get_issue", "{}", limited)
}
