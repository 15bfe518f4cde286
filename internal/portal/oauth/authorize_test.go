package oauth_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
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

func TestAnErrorReachesARemoteClientByAClick(t *testing.T) {
	p := daemontest.StartPortal(t)
	b := daemontest.NewBrowser(t).Stepping()
	for uri, name := range map[string]string{"https://app.example/cb": "app.example", "cursor://editor/cb": "cursor://"} {
		c := daemontest.NewClient(t, p.GatewayURL, p.Register(`{"redirect_uris":["`+uri+`"]}`).Field("client_id"))
		links := b.Get(c.AuthorizeURL("redirect_uri", uri, "response_type", "token")).Want(http.StatusBadRequest, "Return to "+name).All("main")[0].All("a")
		to, query, _ := strings.Cut(links[len(links)-1].Attr("href"), "?")
		if got, _ := url.ParseQuery(query); to != uri || got.Get("error") != "unsupported_response_type" || got.Get("state") != "a state" || got.Get("iss") != p.GatewayURL {
			t.Errorf("%s: the link is %s?%s", uri, to, query)
		}
		if page := b.Get(c.AuthorizeURL("redirect_uri", uri+"/other", "response_type", "token")); strings.Contains(page.Body, uri) {
			t.Errorf("%s: an unregistered URI is on the page", uri)
		}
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
