package consent_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestThePreviewEqualsRealCalls(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.SetGrant("alice", model.Grant{DenyTools: []string{"get_secret"}, ToolTrust: map[string]model.Trust{"create_issue": model.High}})
	p.Put(&model.ToolOverride{Host: "acme", Server: "tracker", Tool: "delete_repo", Trust: model.Medium})
	alice := p.SignIn("alice")
	for rank, want := range map[string]int{"1": 2, "2": 4, "3": 6} {
		c := p.Client()
		page := c.Ask(alice)
		agent, ran := daemontest.NewAgent(t, p.GatewayURL+"/mcp", c.Redeem(page.Allow(rank)).Tokens().Access), len(p.Up.Calls())
		for _, row := range page.All(".tool") {
			tool, shown := row.All("input")[0].Attr("value"), row.All(".at-" + rank)[0].Text()
			if got := agent.Call(tool).Outcome(); (got == daemontest.Allowed) != (shown == "Allowed") {
				t.Errorf("at level %s, %s is shown as %s and is %s", rank, tool, shown, got)
			}
		}
		if got := p.Up.Calls()[ran:]; len(got) != want {
			t.Errorf("at level %s the upstream ran %q", rank, got)
		}
	}
}

func TestTrustCannotPassTheCeiling(t *testing.T) {
	p := daemontest.StartPortal(t)
	c := p.Client()
	page := c.Ask(p.SignIn("alice"))
	p.SetGrant("alice", model.Grant{MaxTrust: model.Medium})
	for trust, status := range map[string]int{"3": http.StatusForbidden, "high": http.StatusForbidden, "4": http.StatusBadRequest, "0": http.StatusBadRequest, "-1": http.StatusBadRequest, "HIGH": http.StatusBadRequest, "": http.StatusBadRequest} {
		page.Submit("trust", trust, "action", "allow").Want(status)
	}
	if got := p.Audit("reason=above_ceiling"); len(got) != 2 {
		t.Errorf("recorded %+v", got)
	}
	tokens := c.Redeem(page.Allow("2")).Tokens()
	for _, step := range []struct {
		grant         model.Trust
		tool, outcome string
	}{{model.High, "delete_repo", "trust_too_low"}, {model.Low, "create_issue", "trust_too_low"}, {model.Medium, "create_issue", daemontest.Allowed}} {
		p.SetGrant("alice", model.Grant{MaxTrust: step.grant})
		p.WantCall(tokens, step.tool, step.outcome)
	}
	p.Delete(model.KindGrant.Ref("acme", "tracker", "alice"))
	p.WantCall(tokens, "get_issue", "no_grant")
	page.Submit("trust", "1", "action", "allow").Want(http.StatusForbidden)
}

func TestUntickedToolsAreOutOfScope(t *testing.T) {
	p := daemontest.StartPortal(t)
	alice := p.SignIn("alice")
	all, some, none := p.Client().Connect(alice, "high"), p.Client().Connect(alice, "high", "tool", "get_issue"), p.Client().Connect(alice, "high", "tool", "")
	p.Up.AddTool("get_later", "", "")
	p.SetServer(model.Server{})
	p.WantCall(all, "get_later", daemontest.Allowed)
	p.WantCall(some, "get_issue", daemontest.Allowed)
	p.WantCall(some, "list_issues", "outside_scope")
	p.WantCall(some, "get_later", "outside_scope")
	p.Restart()
	p.WantCall(none, "get_issue", "outside_scope")
}

func TestConsentingAgain(t *testing.T) {
	p := daemontest.StartPortal(t)
	c, alice := p.Client(), p.SignIn("alice")
	first, bobs, anotherClients := c.Connect(alice, "high"), c.Connect(p.SignIn("bob"), "high"), p.Client().Connect(alice, "high")
	code := c.Ask(alice).Want(http.StatusOK, "connected already").Allow("low")
	p.WantCall(first, "create_issue", "trust_too_low")
	c.Redeem(code).Tokens()
	p.WantCall(first, "get_issue", daemontest.Allowed)

	code = c.Ask(alice).Allow("medium", "tool", "create_issue")
	p.WantCall(first, "create_issue", "trust_too_low")
	second := c.Redeem(code).Tokens()
	p.WantCall(first, "create_issue", "session_revoked")
	p.WantCall(second, "create_issue", daemontest.Allowed)
	if got := c.Ask(alice).Form("trust").Values; got.Get("trust") != "2" || !slices.Equal(got["tool"], []string{"create_issue"}) {
		t.Errorf("the page starts from %v", got)
	}
	p.WantCall(c.Connect(alice, "medium", "tool", "get_issue"), "get_issue", daemontest.Allowed)
	p.WantCall(second, "get_issue", "session_revoked")
	p.WantCall(bobs, "delete_repo", daemontest.Allowed)
	p.WantCall(anotherClients, "delete_repo", daemontest.Allowed)
}

func TestAPageWithNoToolsKeepsTheScope(t *testing.T) {
	p := daemontest.StartPortal(t)
	c, alice := p.Client(), p.SignIn("alice")
	c.Connect(alice, "high", "tool", "get_issue")
	p.SetServer(model.Server{URL: daemontest.Serve(t, http.NotFoundHandler())})
	tokens := c.Redeem(c.Ask(alice).Want(http.StatusOK, "cannot be listed").Allow("high")).Tokens()
	p.SetServer(model.Server{})
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
	p.WantCall(tokens, "delete_repo", "outside_scope")
}
