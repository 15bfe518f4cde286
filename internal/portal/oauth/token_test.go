package oauth_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestABadRedemptionSpendsTheCode(t *testing.T) {
	p := daemontest.StartPortal(t)
	c, alice := p.Client(), p.SignIn("alice")
	for _, bad := range [][]string{
		{"invalid_grant", "code_verifier", p.Client().Verifier}, {"invalid_grant", "code_verifier", ""}, {"invalid_grant", "redirect_uri", "http://127.0.0.1:2/callback"},
		{"invalid_target", "resource", p.GatewayURL + "/mcp/other"}, {"invalid_target", "resource", "https://other.example/mcp"},
	} {
		code := c.Ask(alice).Allow("low")
		c.Redeem(code, bad[1:]...).Want(http.StatusBadRequest, bad[0])
		c.Redeem(code).Want(http.StatusBadRequest, "invalid_grant")
	}
	c.Redeem("x", "grant_type", "password").Want(http.StatusBadRequest, "unsupported_grant_type")
	c.Redeem("").Want(http.StatusBadRequest, "invalid_request")
	if sessions, err := p.Admin.Sessions(t.Context(), adminapi.SessionFilter{}, true); err != nil || len(sessions) != 0 {
		t.Errorf("sessions: %v, %v", sessions, err)
	}
}

func TestACodeWorksOnceAndForOneClient(t *testing.T) {
	p := daemontest.StartPortal(t)
	c, alice := p.Client(), p.SignIn("alice")
	code := c.Ask(alice).Allow("low")
	c.Redeem(code, "client_id", p.Client().ID).Want(http.StatusBadRequest, "invalid_grant")
	tokens := c.Redeem(code).Tokens()
	c.Redeem(code, "code_verifier", "").Want(http.StatusBadRequest, "invalid_grant")
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
	c.Redeem(code).Want(http.StatusBadRequest, "invalid_grant")
	p.WantCall(tokens, "get_issue", "session_revoked")

	code = c.Ask(alice).Allow("low")
	won := slices.DeleteFunc(daemontest.Race(8, func() *daemontest.Page { return c.Redeem(code) }), func(answer *daemontest.Page) bool { return answer.Status != http.StatusOK })
	if len(won) != 1 {
		t.Fatalf("%d racing redemptions succeeded", len(won))
	}
	p.WantCall(won[0].Tokens(), "get_issue", "session_revoked")
}

func TestACodeThatIsHeldBackGainsNothing(t *testing.T) {
	p := daemontest.StartPortal(t)
	for name, revoke := range map[string]func(daemontest.Client, *daemontest.Browser){
		"by human": func(daemontest.Client, *daemontest.Browser) { p.Revoke("alice") },
		"by agent": func(c daemontest.Client, _ *daemontest.Browser) {
			_, _ = p.Admin.RevokeSessions(t.Context(), adminapi.SessionFilter{Agent: c.ID})
		},
		"by the person": func(c daemontest.Client, b *daemontest.Browser) {
			c.Connect(b, "low")
			page := b.Get(p.GatewayURL + "/agents")
			page.Submit("revoke", page.All(".row")[0].All("button")[0].Attr("value"))
		},
		"with the server": func(daemontest.Client, *daemontest.Browser) {
			p.Delete(model.KindServer.Ref("acme", "tracker"))
			p.SetServer(model.Server{})
		},
	} {
		p.SetGrant("alice", model.Grant{})
		c, alice := p.Client(), p.SignIn("alice")
		code := c.Ask(alice).Allow("high")
		revoke(c, alice)
		if got := c.Redeem(code).Field("error"); got != "invalid_grant" {
			t.Errorf("revoked %s, the code gave %q", name, got)
		}
	}
	p.SetGrant("alice", model.Grant{})
	c, alice := p.Client(), p.SignIn("alice")
	code := c.Ask(alice).Allow("high")
	c.Ask(alice).Allow("low", "tool", "get_issue", "tool", "create_issue")
	p.Revoke("bob")
	tokens := c.Redeem(code).Tokens()
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
	p.WantCall(tokens, "create_issue", "trust_too_low")
	p.WantCall(tokens, "list_issues", "outside_scope")
}

func TestRacingRefreshesShareOneSuccessor(t *testing.T) {
	p := daemontest.StartPortal(t)
	c := p.Client()
	first := c.Connect(p.SignIn("alice"), "low")
	answers := daemontest.Race(8, func() *daemontest.Page { return c.Refresh(first.Refresh) })
	for _, answer := range answers {
		if got := answer.Tokens().Refresh; got == first.Refresh || got != answers[0].Tokens().Refresh {
			t.Errorf("%s was followed by %s", first.Refresh, got)
		}
		p.WantCall(answer.Tokens(), "get_issue", daemontest.Allowed)
	}
}

func TestALateReplayRevokesTheSession(t *testing.T) {
	p := daemontest.StartPortal(t, func(c *daemon.Config) { c.RefreshReuseWindow = 0 })
	c := p.Client()
	first := c.Connect(p.SignIn("alice"), "low")
	second := c.Refresh(first.Refresh).Tokens()
	for _, forged := range []string{first.Refresh + "0", strings.Replace(first.Refresh, ".0.", ".1.", 1), first.Access} {
		c.Refresh(forged).Want(http.StatusBadRequest, "invalid_grant")
	}
	p.Client().Refresh(second.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	c.Refresh(second.Refresh, "resource", p.GatewayURL+"/mcp/other").Want(http.StatusBadRequest, "invalid_target")
	p.WantCall(daemontest.Tokens{Access: second.Refresh}, "get_issue", "invalid_token")
	p.WantCall(second, "get_issue", daemontest.Allowed)

	c.Refresh(first.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	c.Refresh(second.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	p.WantCall(second, "get_issue", "session_revoked")
	if got := p.Audit("reason=refresh_token_replayed"); len(got) != 1 {
		t.Errorf("recorded %+v", got)
	}
}

func TestNothingWorksOnAnotherHostOrServer(t *testing.T) {
	p := daemontest.StartPortal(t)
	other := strings.Replace(p.GatewayURL, "127.0.0.1", "localhost", 1)
	p.Put(&model.Host{Name: "other", URL: other})
	for _, at := range [][2]string{{"other", "tracker"}, {"acme", "wiki"}} {
		p.Put(&model.Server{Host: at[0], Name: at[1], URL: p.Up.URL}, &model.Grant{Host: at[0], Server: at[1], Name: "g", Human: "alice@example.com", MaxTrust: model.High})
	}
	c, alice := p.Client(), p.SignIn("alice")
	tokens, abroad := c.Connect(alice, "low"), c
	abroad.Origin = other
	abroad.Redeem(c.Ask(alice).Allow("low")).Want(http.StatusUnauthorized, "invalid_client")
	abroad.Refresh(tokens.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	abroad.Revoke(tokens.Access).Want(http.StatusOK)
	for _, endpoint := range []string{other + "/mcp", other + "/mcp/tracker", p.GatewayURL + "/mcp/wiki"} {
		daemontest.NewAgent(t, endpoint, tokens.Access).Call("get_issue").Want(http.StatusUnauthorized, "invalid_token")
	}
	if calls := p.Up.Calls(); len(calls) != 0 {
		t.Errorf("the upstream ran %q", calls)
	}
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
}

func TestAClientRevokesOnlyItsOwnTokens(t *testing.T) {
	p := daemontest.StartPortal(t)
	c, alice := p.Client(), p.SignIn("alice")
	for kind := range 2 {
		tokens := c.Connect(alice, "low")
		token := []string{tokens.Access, tokens.Refresh}[kind]
		p.Client().Revoke(token).Want(http.StatusOK)
		c.Revoke("nonsense").Want(http.StatusOK)
		p.WantCall(tokens, "get_issue", daemontest.Allowed)
		c.Revoke(token).Want(http.StatusOK)
		p.WantCall(tokens, "get_issue", "session_revoked")
		c.Refresh(tokens.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	}
}

func TestKeyRotation(t *testing.T) {
	p := daemontest.StartPortal(t)
	c := p.Client()
	old := c.Connect(p.SignIn("alice"), "low")
	for _, step := range []struct {
		discard bool
		keys    int
		outcome string
	}{{false, 2, daemontest.Allowed}, {true, 1, "invalid_token"}} {
		key, err := p.Admin.RotateKey(t.Context(), "acme", adminapi.RotateRequest{Discard: step.discard})
		if err != nil {
			t.Fatal(err)
		}
		var set jose.JSONWebKeySet
		if err := json.Unmarshal([]byte(daemontest.NewBrowser(t).Get(p.GatewayURL+"/.well-known/jwks.json").Body), &set); err != nil || len(set.Keys) != step.keys || !set.Keys[0].IsPublic() {
			t.Fatalf("%+v, %v", set, err)
		}
		p.WantCall(old, "get_issue", step.outcome)
		fresh := c.Refresh(old.Refresh).Tokens()
		if _, err := jwt.Parse(fresh.Access, func(*jwt.Token) (any, error) { return set.Key(key.ID)[0].Key, nil }, jwt.WithAudience(p.GatewayURL+"/mcp/tracker")); err != nil {
			t.Error(err)
		}
		p.WantCall(fresh, "get_issue", daemontest.Allowed)
		old = fresh
	}
}
