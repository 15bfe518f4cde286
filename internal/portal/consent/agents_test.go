package consent_test

import (
	"net/http"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestAPersonSeesAndRevokesOnlyTheirOwnAgents(t *testing.T) {
	p := daemontest.StartPortal(t)
	alice, bob := p.SignIn("alice"), p.SignIn("bob")
	first, second, bobs := p.Client().Connect(alice, "low"), p.Client().Connect(alice, "low"), p.Client().Connect(bob, "low")
	page := alice.Get(p.GatewayURL + "/")
	rows := page.All(".row")
	if len(rows) != 2 {
		t.Fatal(page.Text())
	}
	page.Submit("revoke", bob.Get(p.GatewayURL + "/agents").All(".row")[0].All("button")[0].Attr("value")).Want(http.StatusNotFound)
	page.Submit("revoke", rows[0].All("button")[0].Attr("value")).Want(http.StatusOK, "Revoked")
	p.WantCall(second, "get_issue", "session_revoked")
	p.WantCall(first, "get_issue", daemontest.Allowed)
	page.Submit("revoke", "all").Want(http.StatusOK, "No agent is connected")
	p.WantCall(first, "get_issue", "session_revoked")
	p.WantCall(bobs, "get_issue", daemontest.Allowed)

	p.Revoke("bob")
	p.WantCall(bobs, "get_issue", "session_revoked")
	if p.SignedIn(bob) || !p.SignedIn(alice) {
		t.Error("revoking a person must sign out their browsers, and no others")
	}
}

func TestEverythingSurvivesARestart(t *testing.T) {
	p := daemontest.StartPortal(t)
	c, waiting, alice := p.Client(), p.Client(), p.SignIn("alice")
	tokens, code, page := c.Connect(alice, "low"), waiting.Ask(alice).Allow("low"), c.Ask(alice)
	p.Restart()
	for _, held := range []daemontest.Tokens{tokens, c.Refresh(tokens.Refresh).Tokens(), waiting.Redeem(code).Tokens(), c.Redeem(page.Allow("low")).Tokens()} {
		p.WantCall(held, "get_issue", daemontest.Allowed)
		p.WantCall(held, "create_issue", "trust_too_low")
	}
}

func TestLoweredLifetimesEndSessionsForGood(t *testing.T) {
	p := daemontest.StartPortal(t)
	alice := p.SignIn("alice")
	for _, host := range []model.Host{{SessionIdleTimeout: "1s"}, {SessionMaxLifetime: "1s"}} {
		c := p.Client()
		tokens := c.Connect(alice, "low")
		p.SetHost(host)
		daemontest.Eventually(t, "the session ends", func() bool { return len(alice.Get(p.GatewayURL+"/agents").All(".row")) == 0 })
		p.SetHost(model.Host{})
		p.WantCall(tokens, "get_issue", "session_expired")
		c.Refresh(tokens.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	}
}
