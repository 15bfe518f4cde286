package consent_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func startProtected(t *testing.T, opts daemontest.ProtectedOptions) (*daemontest.Portal, *daemontest.Protected) {
	opts.Sample = daemontest.Plain
	up := daemontest.StartProtected(t, opts)
	return daemontest.StartPortalFor(t, up.Upstream, daemontest.AllowLoopback), up
}

// logIn takes a person through the server's login and the trust page.
func logIn(p *daemontest.Portal, c daemontest.Client, person string) daemontest.Tokens {
	trust := c.Ask(p.SignIn(person)).Want(http.StatusOK, "needs your own login").Submit("action", "login").Submit("person", person)
	return c.Redeem(trust.Want(http.StatusOK, "get_issue").Allow("low")).Tokens()
}

func wantRefreshes(t *testing.T, up *daemontest.Protected, n int) {
	t.Helper()
	if got := up.Counts().Refreshes; got != n {
		t.Errorf("%d refreshes, want %d", got, n)
	}
}

func TestEachPersonHasTheirOwnLogin(t *testing.T) {
	p, up := startProtected(t, daemontest.ProtectedOptions{})
	c, browser := p.Client(), p.SignIn("alice")
	c.Ask(browser).Want(http.StatusOK, "Editor", "needs your own login")
	if got := up.Counts(); got != (daemontest.ProtectedCounts{}) {
		t.Errorf("before any consent: %+v", got)
	}
	alice := logIn(p, c, "alice")
	p.WantCall(daemontest.Tokens{Access: p.Agent(t, "bob").Token}, "get_issue", "upstream_unauthorized")
	bob := logIn(p, c, "bob")
	p.Restart()
	for _, tokens := range []daemontest.Tokens{alice, bob, p.Client().Connect(browser, "low")} {
		p.WantCall(tokens, "get_issue", daemontest.Allowed)
		p.WantCall(tokens, "delete_repo", "trust_too_low")
	}
	browser.Get(p.GatewayURL+"/agents").Submit("disconnect", "tracker").Want(http.StatusOK, "forgotten")
	p.WantCall(alice, "get_issue", "upstream_login_required")
	p.WantCall(bob, "get_issue", daemontest.Allowed)
	if got := up.Callers(); !slices.Equal(got, []string{"alice", "bob", "alice", "bob"}) {
		t.Errorf("the calls were made as %q", got)
	}
	wantRefreshes(t, up, 0)
	p.WantNowhere("upstream-access-", "upstream-refresh-")
}

func TestALoginEndsWhereItBegan(t *testing.T) {
	p, up := startProtected(t, daemontest.ProtectedOptions{})
	c, alice := p.Client(), p.SignIn("alice")
	callback := func() string {
		return alice.Stepping().Send(c.Ask(alice).Submit("action", "login").Form("person"), "person", "alice").Location()
	}
	p.SignIn("bob").Get(callback()).Want(http.StatusBadRequest, "another browser")
	alice.Get(strings.Replace(callback(), "/tracker/", "/wiki/", 1)).Want(http.StatusBadRequest)
	alice.Get(strings.Replace(callback(), "iss=http", "iss=https", 1)).Want(http.StatusBadGateway, "another authorization server")
	alice.Get(strings.Replace(callback(), "iss=", "x=", 1)).Want(http.StatusBadGateway, "another authorization server")
	if got := up.Counts().Logins; got != 0 {
		t.Errorf("%d codes were redeemed", got)
	}
	good := callback()
	alice.Get(good).Want(http.StatusOK, "get_issue")
	alice.Get(good).Want(http.StatusBadRequest)
}

func TestADeclaredClient(t *testing.T) {
	const secret = "declared-client-secret"
	p, up := startProtected(t, daemontest.ProtectedOptions{ClientID: "gateway", ClientSecret: secret})
	c := p.Client()
	c.Ask(p.SignIn("alice")).Submit("action", "login").Want(http.StatusBadGateway, "oauth_client_id")
	server := model.Server{OAuthClientID: "gateway", OAuthClientSecret: secret}
	p.SetServer(server)
	tokens := logIn(p, c, "alice")
	for _, step := range [][2]string{{up.Issuer + "/", daemontest.Allowed}, {up.Issuer + "/other", "upstream_login_required"}} {
		server.OAuthIssuer = step[0]
		p.SetServer(server)
		p.WantCall(tokens, "get_issue", step[1])
	}
	p.WantNowhere(secret)
}

func TestRacingCallsRefreshOnce(t *testing.T) {
	p, up := startProtected(t, daemontest.ProtectedOptions{})
	c, alice := p.Client(), p.SignIn("alice")
	code := c.Ask(alice).Submit("action", "login").Form("person")
	up.SetLifetime(4 * time.Minute)
	// Stopping short of the trust page leaves the first use of the token to the calls.
	alice.Stepping().Get(alice.Stepping().Send(code, "person", "alice").Location()).Want(http.StatusSeeOther)
	agent := p.Agent(t, "alice")
	wantRefreshes(t, up, 0)
	for _, reply := range daemontest.Race(12, func() *daemontest.Reply { return agent.Call("get_issue") }) {
		reply.Want(http.StatusOK, daemontest.Allowed)
	}
	wantRefreshes(t, up, 1)
}

func TestAnOutageOfTheAuthorizationServerLosesNoLogin(t *testing.T) {
	p, up := startProtected(t, daemontest.ProtectedOptions{})
	c := p.Client()
	tokens := logIn(p, c, "alice")
	up.RevokeAccess("alice")
	up.SetDown(true)
	p.WantCall(tokens, "get_issue", "upstream_login_required")
	up.SetDown(false)
	tokens = c.Refresh(tokens.Refresh).Tokens()
	p.WantCall(tokens, "get_issue", "upstream_login_required")
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
}

func TestADeadTokenLeadsToANewLogin(t *testing.T) {
	p, up := startProtected(t, daemontest.ProtectedOptions{})
	c := p.Client()
	alice, bob := logIn(p, c, "alice"), logIn(p, c, "bob")
	up.RevokeAccess("bob")
	p.WantCall(bob, "get_issue", "upstream_login_required")
	p.WantCall(c.Refresh(bob.Refresh).Tokens(), "get_issue", daemontest.Allowed)

	up.Revoke("alice")
	for range 2 {
		if reply := p.WantCall(alice, "get_issue", "upstream_login_required"); reply.Status != http.StatusUnauthorized || !strings.Contains(reply.Header.Get("WWW-Authenticate"), p.GatewayURL) {
			t.Errorf("%d %v", reply.Status, reply.Header)
		}
	}
	c.Refresh(alice.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	p.WantCall(logIn(p, c, "alice"), "get_issue", daemontest.Allowed)
}

func TestABadSharedCredentialAsksForNoLogin(t *testing.T) {
	p, _ := startProtected(t, daemontest.ProtectedOptions{OpenListing: true})
	p.SetServer(model.Server{Headers: map[string]model.Secret{"Authorization": "Bearer stale-credential"}})
	c := p.Client()
	tokens := c.Connect(p.SignIn("alice"), "low")
	if reply := p.WantCall(tokens, "get_issue", "upstream_unauthorized"); reply.Status == http.StatusUnauthorized {
		t.Error("the client was sent to log in")
	}
	c.Refresh(tokens.Refresh).Tokens()
}

func TestAServerThatWantsALoginOnlyForCalls(t *testing.T) {
	p, _ := startProtected(t, daemontest.ProtectedOptions{OpenListing: true})
	c := p.Client()
	tokens := c.Connect(p.SignIn("alice"), "low")
	p.WantCall(tokens, "get_issue", "upstream_login_required")
	c.Refresh(tokens.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	p.WantCall(logIn(p, c, "alice"), "get_issue", daemontest.Allowed)
}

func TestATokenDoesNotFollowItsServerElsewhere(t *testing.T) {
	p, _ := startProtected(t, daemontest.ProtectedOptions{})
	tokens := logIn(p, p.Client(), "alice")
	p.Up = daemontest.StartUpstream(t, daemontest.Plain)
	p.SetServer(model.Server{URL: p.Up.URL})
	p.WantCall(tokens, "get_issue", daemontest.Allowed)
	if got := fmt.Sprint(p.Up.Headers()); strings.Contains(got, "Authorization") {
		t.Error(got)
	}
}

func TestWhatAServerAdvertisesIsChecked(t *testing.T) {
	victim := daemontest.StartProtected(t, daemontest.ProtectedOptions{})
	claimant := &daemontest.Upstream{URL: daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("WWW-Authenticate", `Bearer resource_metadata="`+victim.Issuer+`/.well-known/oauth-protected-resource/mcp"`)
		w.WriteHeader(http.StatusUnauthorized)
	}))}
	for why, p := range map[string]*daemontest.Portal{
		"not a public one": daemontest.StartPortalFor(t, victim.Upstream), "describes another server": daemontest.StartPortalFor(t, claimant, daemontest.AllowLoopback),
	} {
		p.Client().Ask(p.SignIn("alice")).Submit("action", "login").Want(http.StatusBadGateway, why)
	}
	if got := victim.Counts(); got != (daemontest.ProtectedCounts{}) {
		t.Errorf("%+v", got)
	}
}
