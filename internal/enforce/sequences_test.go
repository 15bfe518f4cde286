package enforce_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	secretTool = "get_secret"
	sendTool   = "send_message"
)

func noLeak(action model.Action) *model.SequenceRule {
	return &model.SequenceRule{Host: "acme", Name: "no-leak", After: []string{"tracker/get_secret", "tracker/vault://*"}, Then: []string{"*/send_*"}, Action: action}
}

// onChat declares a second server, and returns a session on it for one of alice's agents.
func onChat(t *testing.T, c *daemontest.Controlled, agent string) daemontest.Agent {
	c.Put(&model.Server{Host: "acme", Name: "chat", URL: c.Up.URL},
		&model.Grant{Host: "acme", Server: "chat", Name: "alice", Human: "alice@example.com", MaxTrust: model.High})
	return daemontest.NewAgent(t, c.GatewayURL+"/mcp", c.Token("acme", "chat", "alice@example.com", agent, model.High))
}

func TestASequenceHoldsAcrossServersSessionsAndRestarts(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.Put(noLeak(model.Deny))
	alice, chat := c.Agent(t, "alice"), onChat(t, c, "another")
	c.Want(chat, secretTool, "{}", daemontest.Allowed)
	c.Want(daemontest.NewAgent(t, alice.URL, c.Token("acme", "tracker", "ALICE@example.com", "helper", model.Low)), secretTool, "{}", daemontest.Allowed)
	c.Revoke("alice")
	c.Restart()
	alice, chat = c.Agent(t, "alice"), onChat(t, c, "another")
	c.Clock.Advance(time.Hour - time.Second)
	c.Want(chat, sendTool, "{}", "sequence_denied")
	c.Want(chat, "create_issue", "{}", daemontest.Allowed)
	c.Want(c.Agent(t, "bob"), sendTool, "{}", daemontest.Allowed)
	if got := c.Audit("reason=sequence_denied"); len(got) != 1 || strings.Join(got[0].Rules, " ") != "sequence_rule/no-leak" {
		t.Errorf("recorded %+v", got)
	}
	c.Clock.Advance(time.Second)
	c.Want(chat, sendTool, "{}", daemontest.Allowed)

	alice.Request("resources/read", `{"uri":"vault://keys"}`).Want(http.StatusOK, daemontest.Allowed)
	c.Up.WantReceived(t, 1)
	c.Want(chat, sendTool, "{}", "sequence_denied")
}

func TestASequenceByEffectAndAgent(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.Put(&model.SequenceRule{Host: "acme", Name: "calm", AfterEffects: []model.Effect{model.Admin}, ThenEffects: []model.Effect{model.Destructive}, Scope: "agent"})
	c.RequireApproval("grant_access")
	alice := c.Agent(t, "alice")
	id := c.Ask(alice, "grant_access", "{}")
	c.Want(alice, "delete_repo", "{}", daemontest.Allowed) // a refused call opens no window
	c.Decide(id, true)
	c.Want(alice, "grant_access", "{}", daemontest.Allowed)
	c.Want(onChat(t, c, "helper"), "delete_repo", "{}", "sequence_denied")
	c.Want(onChat(t, c, "another"), "delete_repo", "{}", daemontest.Allowed)
	c.Want(alice, sendTool, "{}", daemontest.Allowed)
}

func TestAnElevationDoesNotAnswerASequence(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.SetServer(model.Server{SessionMode: model.ReadOnly})
	c.Put(noLeak(model.RequireApproval))
	alice := c.Agent(t, "alice")
	c.Decide(c.Ask(alice, sendTool, "{}"), true)
	c.Want(alice, sendTool, "{}", daemontest.Allowed)
	c.Want(alice, secretTool, "{}", daemontest.Allowed)
	c.Decide(c.Ask(alice, sendTool, "{}"), true)
	c.Want(alice, sendTool, "{}", daemontest.Allowed)
	c.Decide(c.Ask(alice, sendTool, "{}"), true)
	c.Put(noLeak(model.Deny))
	c.Want(alice, sendTool, "{}", "sequence_denied")
}

func TestOfCallsThatRestrictEachOtherOneRuns(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.Put(&model.SequenceRule{Host: "acme", Name: "once", After: []string{"*/send_*"}, Then: []string{"*/send_*"}})
	alice := c.Agent(t, "alice")
	got := daemontest.Tally(daemontest.Race(20, func() *daemontest.Reply { return alice.Call(sendTool) }))
	if got[daemontest.Allowed] != 1 || got["sequence_denied"] != 19 {
		t.Errorf("got %v", got)
	}
	c.Up.WantReceived(t, 1)
}

func TestARestrictedCallDoesNotOutliveTheOpeningOfAWindow(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		// gate has the restricted call need approval.
		gate func(*daemontest.Controlled, daemontest.Agent)
		want string
	}{
		"not approved":                {nil, "sequence_denied"},
		"approved for another reason": {func(c *daemontest.Controlled, _ daemontest.Agent) { c.RequireApproval(sendTool) }, "sequence_denied"},
		"elevated": {func(c *daemontest.Controlled, _ daemontest.Agent) {
			c.SetServer(model.Server{SessionMode: model.ReadOnly})
		}, "sequence_denied"},
		"approved under this rule": {func(c *daemontest.Controlled, a daemontest.Agent) {
			c.Put(noLeak(model.RequireApproval))
			c.Want(a, secretTool, "{}", daemontest.Allowed)
		}, daemontest.Allowed},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := daemontest.StartControlled(t)
			c.Put(noLeak(model.Deny))
			alice := c.Agent(t, "alice")
			if test.gate != nil {
				test.gate(c, alice)
				c.Decide(c.Ask(alice, sendTool, "{}"), true)
			}
			finish := make(chan struct{})
			c.Up.Script(func(x *daemontest.Exchange) {
				if !strings.Contains(x.Body, sendTool) {
					x.Answer("{}")
				} else if x.Stream(": working\n\n"); x.Await(finish) {
					x.Send(x.Response("{}"))
				}
			})
			sending := alice.Call(sendTool)
			alice.Call(secretTool).Want(http.StatusOK, daemontest.Allowed)
			close(finish)
			sending.Want(http.StatusOK, test.want)
		})
	}
}
