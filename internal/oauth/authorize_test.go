package oauth_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/daemontest"
)

func TestBadAuthorizationRequests(t *testing.T) {
	p := daemontest.StartPortal(t)
	c, alice := p.Client(), p.SignIn("alice")
	for _, pairs := range [][]string{
		{"client_id", ""}, {"client_id", "unknown"}, {"redirect_uri", "https://other.example/callback"}, {"redirect_uri", daemontest.RedirectURI + "/x", "response_type", "token"},
		{"redirect_uri", daemontest.RedirectURI, "redirect_uri", "https://other.example"},
	} {
		alice.Stepping().Get(c.AuthorizeURL(pairs...)).Want(http.StatusBadRequest, "cannot connect")
		alice.Stepping().Send(daemontest.Form{Action: c.AuthorizeURL(pairs...), Values: c.Ask(alice).Form("trust").Values}, "action", "deny").Want(http.StatusBadRequest)
	}
	const remoteURI = "https://app.example/cb"
	remote := daemontest.NewClient(t, p.GatewayURL, p.Register(`{"redirect_uris":["`+remoteURI+`"]}`).Field("client_id"))
	for _, bad := range [][]string{
		{"unsupported_response_type", "response_type", "token"}, {"invalid_request", "code_challenge", ""}, {"invalid_request", "code_challenge", "short"},
		{"invalid_request", "code_challenge_method", "plain"}, {"invalid_request", "code_challenge_method", ""}, {"interaction_required", "prompt", "none"},
		{"invalid_target", "resource", "https://other.example/mcp"}, {"invalid_target", "resource", p.GatewayURL + "/mcp/a", "resource", p.GatewayURL + "/mcp/b"},
	} {
		back := alice.Get(c.AuthorizeURL(bad[1:]...)).Want(http.StatusSeeOther)
		if back.Param("error") != bad[0] || back.Param("state") != "a state" || back.Param("iss") != p.GatewayURL || back.Param("code") != "" {
			t.Errorf("%q: %s", bad, back.Location())
		}
		alice.Get(remote.AuthorizeURL(append(bad[1:], "redirect_uri", remoteURI)...)).Want(http.StatusBadRequest, bad[0])
	}
}

func TestWhatRealClientsSendIsAccepted(t *testing.T) {
	p := daemontest.StartPortal(t)
	c, alice := p.Client(), p.SignIn("alice")
	for _, pairs := range [][]string{
		{"resource", ""}, {"resource", p.GatewayURL}, {"resource", p.GatewayURL + "/"}, {"resource", p.GatewayURL + "/mcp/"},
		{"scope", "openid offline_access", "prompt", "consent"}, {"state", ""}, {"redirect_uri", ""}, {"redirect_uri", "http://localhost:2/callback"},
	} {
		back := alice.Get(c.AuthorizeURL(pairs...)).Submit("action", "choose").Submit("action", "allow")
		if back.Param("iss") != p.GatewayURL || (back.Param("state") == "a state") == (pairs[0] == "state") {
			t.Errorf("%q: %s", pairs, back.Location())
		}
		p.WantCall(c.Redeem(back.Code(), pairs...).Tokens(), "get_issue", daemontest.Allowed)
	}
	body := fmt.Sprintf(`{"grant_type":"refresh_token","refresh_token":%q}`, c.Connect(alice, "low").Refresh)
	p.WantCall(daemontest.NewBrowser(t).With("Content-Type", "application/json").Do(http.MethodPost, p.GatewayURL+"/oauth/token", body).Tokens(), "get_issue", daemontest.Allowed)
}
