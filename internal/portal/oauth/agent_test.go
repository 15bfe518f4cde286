package oauth_test

import (
	"cmp"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestAnAgentWithASecret(t *testing.T) {
	t.Parallel()
	g := start(t)
	g.declare("nightly", "other")
	got := g.login("nightly")
	if got.fields["refresh_token"] != nil || got.field("token_type") != "Bearer" {
		t.Error(got.body)
	}
	g.call(got.token(), "delete_repo", allowed)
	if r := g.Audit("tool=delete_repo")[0]; r.Human != alice || r.Agent != "nightly" || r.AgentUnverified || r.Grant != "alice" {
		t.Errorf("%+v", r)
	}
	for _, secret := range []string{"", "wrong", secretOf("other")} {
		g.login("nightly", "client_secret", secret).refused("invalid_client", "no enabled mcpgate_agent")
	}
	g.login("nobody").refused("invalid_client", "no enabled mcpgate_agent")
	g.login("nightly", "human", bob).refused("unauthorized_client", "may not act for "+bob)
	if !slices.ContainsFunc(g.Audit("human="+bob), func(r audit.Record) bool { return r.Reason == "agent_not_allowed" }) {
		t.Error("the refusal is not in the audit log")
	}
	g.WantNowhere(secretOf("nightly"), got.token())

	g.Restart()
	g.call(got.token(), "get_issue", allowed)
	g.form("/oauth/revoke", "token", got.token())
	g.call(got.token(), "get_issue", revoked)
	g.call(g.login("nightly").token(), "get_issue", allowed)
}

func TestWhatAnAgentAsksFor(t *testing.T) {
	t.Parallel()
	g := start(t)
	g.setAgent("job", model.Agent{Secret: model.Secret(secretOf("job")), Humans: []string{alice, "carol@example.com"}, MaxTrust: model.Medium})
	g.login("job").refused("invalid_request", "say whom")
	login := func(pairs ...string) answer {
		return g.login("job", append([]string{"human", "Alice@Example.com"}, pairs...)...)
	}

	whole := login().token()
	g.call(whole, "create_issue", allowed)
	g.call(whole, "delete_repo", "trust_too_low")
	g.call(g.login("job", "scope", "human:"+alice+" trust:low").token(), "create_issue", "trust_too_low")
	one := login("authorization_details", tools("get_issue")).token()
	g.call(one, "get_issue", allowed)
	g.call(one, "get_secret", "outside_scope")
	g.call(login("authorization_details", tools()).token(), "get_issue", "outside_scope")
	login("expires_in", "3600").token()

	login("trust", "high").refused("invalid_scope", "up to medium")
	login("trust", "total").refused("invalid_scope", "low, medium or high")
	login("expires_in", "7200").refused("invalid_scope", "lifetime")
	login("expires_in", "-1").refused("invalid_request", "expires_in")
	login("human", "carol@example.com").refused("invalid_target", "no grant")
	login("resource", "https://elsewhere.example.com/mcp").refused("invalid_target", "resource must be")
	for _, details := range []string{"{}", "[]", `[{"type":"payment"}]`, `[{"type":"mcp_tools"}]`, `[{"type":"mcp_tools","tools":["a"],"limit":1}]`, tools("get_*")} {
		login("authorization_details", details).refused("invalid_authorization_details", "authorization_details")
	}

	g.Put(&model.Server{Host: "acme", Name: "wiki", URL: g.Up.URL}, &model.Grant{Host: "acme", Server: "wiki", Name: "job", Agent: "job", MaxTrust: model.Low})
	login().refused("invalid_target", "name one server")
	g.call(login("resource", g.GatewayURL+"/mcp/wiki").token(), "create_issue", "trust_too_low")
	g.call(login("audience", "tracker").token(), "create_issue", allowed)
	login("audience", "tracker", "resource", g.GatewayURL+"/mcp/wiki").refused("invalid_target", "different servers")
	g.post("/mcp/wiki", "application/json", `{"jsonrpc":"2.0","id":1,"method":"ping"}`, whole).refused("invalid_token", "for another server")
	g.Up.WantReceived(t, 0)
}

func TestAnAgentWithAKey(t *testing.T) {
	t.Parallel()
	g, ec := start(t), newKey()
	ed := ed25519.NewKeyFromSeed([]byte(rand.Text() + rand.Text())[:ed25519.SeedSize])
	claims := func(changes ...jwt.MapClaims) jwt.MapClaims {
		return edited(jwt.MapClaims{"iss": "job", "sub": "job", "aud": g.GatewayURL, "jti": rand.Text(), "exp": time.Now().Add(5 * time.Minute).Unix()}, changes...)
	}
	g.setAgent("job", model.Agent{PublicKey: publicPEM(ec)})
	once := sign(jwt.SigningMethodES256, ec, nil, claims())
	first := g.assert(once).token()
	g.assert(once).refused("invalid_client", "has been used")

	// Adding keys keeps the sessions of the old one.
	g.setAgent("job", model.Agent{PublicKey: publicPEM(ec) + publicPEM(ed) + publicPEM(rsaKey())})
	g.call(first, "get_issue", allowed)
	for method, key := range map[jwt.SigningMethod]crypto.Signer{jwt.SigningMethodEdDSA: ed, jwt.SigningMethodRS256: rsaKey(), jwt.SigningMethodPS256: rsaKey()} {
		g.call(g.assert(sign(method, key, nil, claims(jwt.MapClaims{"aud": g.GatewayURL + tokenPath})), "client_id", "job").token(), "get_issue", allowed)
	}
	for words, assertion := range map[string]string{
		"method none is invalid":  sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, nil, claims()),
		"method HS256 is invalid": sign(jwt.SigningMethodHS256, []byte(publicPEM(rsaKey())), nil, claims()),
		"signature is invalid":    sign(jwt.SigningMethodES256, newKey(), nil, claims()),
		"invalid audience":        sign(jwt.SigningMethodES256, ec, nil, claims(jwt.MapClaims{"aud": audience})),
		"invalid subject":         sign(jwt.SigningMethodES256, ec, nil, claims(jwt.MapClaims{"sub": "other"})),
		"expired":                 sign(jwt.SigningMethodES256, ec, nil, claims(jwt.MapClaims{"exp": time.Now().Add(-time.Hour).Unix()})),
		"within an hour":          sign(jwt.SigningMethodES256, ec, nil, claims(jwt.MapClaims{"exp": time.Now().Add(3 * time.Hour).Unix()})),
		"needs a jti":             sign(jwt.SigningMethodES256, ec, nil, claims(jwt.MapClaims{"jti": nil})),
	} {
		g.assert(assertion, "client_id", "job").refused("invalid_client", words)
	}
	for _, secret := range []string{"", publicPEM(ec)} {
		g.login("job", "client_secret", secret).refused("invalid_client", "no enabled mcpgate_agent")
	}

	g.setAgent("job", model.Agent{PublicKey: publicPEM(ed)})
	g.call(first, "get_issue", revoked)
	g.assert(sign(jwt.SigningMethodES256, ec, nil, claims())).refused("invalid_client", "signature is invalid")
}

func TestAJobLosesAccessWithItsHuman(t *testing.T) {
	t.Parallel()
	g := start(t)
	job := func(a model.Agent) {
		a.Secret, a.Teams = cmp.Or(a.Secret, model.Secret(secretOf("job"))), []string{"ops"}
		g.setAgent("job", a)
	}
	restore := func() {
		g.SetTeam("ops", "alice", "bob")
		g.SetGrant("alice", model.Grant{})
		g.Put(&model.User{Host: "acme", Email: alice})
		job(model.Agent{})
	}
	restore()
	for _, c := range []struct {
		change func()
		// call is the outcome with the old token, afterwards the same once the change
		// is undone, and login the error of asking for a new one, if any.
		call, afterwards, login string
	}{
		{func() { g.SetGrant("alice", model.Grant{Disabled: true}) }, "no_grant", allowed, "invalid_target"},
		{func() { g.SetTeam("ops", "bob") }, revoked, revoked, "unauthorized_client"},
		{func() { g.Put(&model.User{Host: "acme", Email: alice, Disabled: true}) }, revoked, revoked, "unauthorized_client"},
		{func() { job(model.Agent{Disabled: true}) }, revoked, revoked, "invalid_client"},
		{func() { job(model.Agent{Secret: model.Secret(secretOf("new"))}) }, revoked, revoked, "invalid_client"},
		{func() { job(model.Agent{DelegatedOnly: true}) }, revoked, revoked, "unauthorized_client"},
		{func() { job(model.Agent{MaxTrust: model.Low}) }, revoked, revoked, ""},
		{func() { g.Delete(model.KindAgent.Ref("acme", "job")) }, revoked, revoked, "invalid_client"},
		{func() { g.Revoke("alice") }, revoked, revoked, ""},
	} {
		token := g.login("job", "human", alice).token()
		g.call(token, "get_issue", allowed)
		wantEnded := g.stream(token)
		c.change()
		wantEnded()
		g.call(token, "get_issue", c.call)
		if again := g.login("job", "human", alice); c.login == "" {
			again.token()
		} else {
			again.refused(c.login, "")
		}
		restore()
		g.call(token, "get_issue", c.afterwards)
	}

	bobs := g.login("job", "human", bob).token()
	g.SetTeam("ops", "bob")
	g.call(bobs, "get_issue", allowed)
}
