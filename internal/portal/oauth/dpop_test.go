package oauth_test

import (
	"crypto"
	"crypto/ecdsa"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func thumbprint(key *ecdsa.PrivateKey) string {
	return base64.RawURLEncoding.EncodeToString(must((&jose.JSONWebKey{Key: key.Public()}).Thumbprint(crypto.SHA256)))
}

func (g gate) redeem(c daemontest.Client, code string) answer {
	g.t.Helper()
	return g.grant("authorization_code", "client_id", c.ID, "code", code, "code_verifier", c.Verifier)
}

func (g gate) refresh(tokens answer) answer {
	g.t.Helper()
	return g.grant("refresh_token", "refresh_token", tokens.field("refresh_token"))
}

func TestProofsOnCalls(t *testing.T) {
	t.Parallel()
	g, key := start(t), newKey()
	g.declare("job")
	got := g.proving(key).login("job")
	token := got.token()
	if cnf, _ := claimsOf(token)["cnf"].(map[string]any); got.field("token_type") != "DPoP" || cnf["jkt"] != thumbprint(key) {
		t.Errorf("%s, cnf %v", got.body, cnf)
	}
	once := g.with("DPoP", g.proof(key, "/mcp", token))
	once.call(token, "get_issue", allowed)
	if r := g.Audit("tool=get_issue")[0]; r.Binding != "dpop" {
		t.Errorf("%+v", r)
	}
	const bad = "invalid_dpop_proof"
	once.call(token, "get_issue", bad).refused(bad, "used already")
	bare := g.call(token, "get_issue", bad)
	if bare.refused(bad, "bound to a key"); bare.status != http.StatusUnauthorized || !strings.HasPrefix(bare.header.Get("WWW-Authenticate"), "DPoP ") {
		t.Error(bare.status, bare.header)
	}
	g.proving(key).with("Authorization", "Bearer "+token).call(token, "get_issue", bad).refused(bad, "Authorization: DPoP")
	g.proving(newKey()).call(token, "get_issue", "invalid_token").refused("invalid_token", "another key")
	g.with("DPoP", g.proof(key, "/mcp", token), g.proof(key, "/mcp", token)).call(token, "get_issue", bad).refused(bad, "sent once")

	changed := func(change jwt.MapClaims) string { return g.proof(key, "/mcp", token, change) }
	header, claims := proofHeader(key.Public()), g.proofClaims("/mcp", token)
	for _, c := range []struct{ proof, words string }{
		{changed(jwt.MapClaims{"htm": "GET"}), "another request"},
		{changed(jwt.MapClaims{"htu": g.GatewayURL + tokenPath}), "another request"},
		{changed(jwt.MapClaims{"htu": "https://other.example.com/mcp"}), "another request"},
		{changed(jwt.MapClaims{"iat": time.Now().Add(-10 * time.Minute).Unix()}), "not fresh"},
		{changed(jwt.MapClaims{"iat": time.Now().Add(10 * time.Minute).Unix()}), "not fresh"},
		{changed(jwt.MapClaims{"iat": nil}), "jti and iat"},
		{changed(jwt.MapClaims{"jti": nil}), "jti and iat"},
		{changed(jwt.MapClaims{"ath": nil}), "another token"},
		{changed(jwt.MapClaims{"ath": hash("other")}), "another token"},
		{sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, header, claims), "signed by the public jwk"},
		{sign(jwt.SigningMethodHS256, []byte(publicPEM(key)), header, claims), "signed by the public jwk"},
		{sign(jwt.SigningMethodES256, newKey(), header, claims), "signed by the public jwk"},
		{sign(jwt.SigningMethodES256, key, proofHeader(key), claims), "signed by the public jwk"},
		{sign(jwt.SigningMethodES256, key, map[string]any{"jwk": header["jwk"]}, claims), "type dpop+jwt"},
	} {
		g.with("DPoP", c.proof).call(token, "get_issue", bad).refused(bad, c.words)
	}
	g.with("DPoP", changed(jwt.MapClaims{"htu": g.GatewayURL + "/mcp?a=b#c"})).call(token, "get_issue", allowed)

	// Neither the binding nor the signature can be taken off the token.
	unbound := edited(claimsOf(token), jwt.MapClaims{"cnf": nil})
	g.call(sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, map[string]any{"typ": "at+jwt"}, unbound), "get_issue", "invalid_token")

	atEndpoint := g.with("DPoP", g.proof(key, tokenPath, ""))
	atEndpoint.login("job").token()
	atEndpoint.login("job").refused(bad, "used already")

	// A restart forgets which proofs were used, so it takes none from before.
	old := g.with("DPoP", changed(jwt.MapClaims{"iat": time.Now().Unix() - 1}))
	g.Restart()
	old.call(token, "get_issue", bad).refused(bad, "not fresh")
	g.proving(key).call(token, "get_issue", allowed)
}

func TestProofsInTheCodeFlow(t *testing.T) {
	t.Parallel()
	g, key := start(t), newKey()
	p := g.Portal()
	c, b, holder := p.Client(), p.SignIn("alice"), g.proving(key)
	code := func() string {
		return b.Get(c.AuthorizeURL("resource", g.GatewayURL+"/mcp/tracker", "dpop_jkt", thumbprint(key))).Allow("low")
	}
	g.redeem(c, code()).refused("invalid_grant", "another DPoP key")
	g.proving(newKey()).redeem(c, code()).refused("invalid_grant", "another DPoP key")
	first := holder.redeem(c, code())
	holder.call(first.token(), "get_issue", allowed)
	g.call(first.token(), "get_issue", "invalid_dpop_proof")

	g.refresh(first).refused("invalid_dpop_proof", "bound to a key")
	g.proving(newKey()).refresh(first).refused("invalid_grant", "another key")
	second := holder.refresh(first)
	holder.call(second.token(), "get_issue", allowed)
	g.call(second.token(), "get_issue", "invalid_dpop_proof")

	// Consenting again with no key does not free the tokens that are out.
	g.call(c.Connect(b, "low").Access, "get_issue", allowed)
	g.call(second.token(), "get_issue", "invalid_dpop_proof")
	holder.call(second.token(), "get_issue", revoked)
}

func TestRequiringBoundTokens(t *testing.T) {
	t.Parallel()
	g := start(t)
	g.declare("job")
	p, holder := g.Portal(), g.proving(newKey())
	c, b := p.Client(), p.SignIn("alice")
	bearer, bound, consented := g.login("job").token(), holder.login("job").token(), g.redeem(c, c.Ask(b).Allow("low"))

	g.SetGrant("alice", model.Grant{RequireBoundTokens: true})
	g.call(bearer, "get_issue", "binding_required")
	holder.call(bound, "delete_repo", allowed)
	g.Put(&model.Grant{Host: "acme", Server: "tracker", Name: "reads", Human: alice, MaxTrust: model.Low})
	g.call(bearer, "get_issue", allowed)
	g.call(bearer, "delete_repo", "binding_required")
	holder.call(bearer, "delete_repo", "binding_required") // a proof does not bind a token afterwards

	wantEnded := g.stream(bearer)
	g.SetHost(model.Host{RequireBoundTokens: true})
	wantEnded()
	g.call(bearer, "get_issue", "binding_required")
	holder.call(bound, "get_issue", allowed)
	g.login("job").refused("invalid_dpop_proof", "only bound tokens")
	g.refresh(consented).refused("invalid_grant", "only bound tokens")
	g.redeem(c, c.Ask(b).Allow("low")).refused("invalid_dpop_proof", "only bound tokens")
	holder.call(holder.redeem(c, c.Ask(b).Allow("low")).token(), "get_issue", allowed)
}

func TestReplicasShareWhatIsSpentAndRevoked(t *testing.T) {
	t.Parallel()
	redis, secretKey, key := redistest.Start(t), sealed.Generate(), newKey()
	shared := func(c *daemon.Config) { c.Redis, c.SecretKey, c.MaxStaleness = redis.URL, secretKey, time.Minute }
	one := start(t, shared)
	one.declare("job", "helper")
	two := one
	two.address = daemontest.Start(t, shared).GatewayURL
	token := one.proving(key).login("job").token()

	for _, order := range [][2]gate{{one, two}, {two, one}} {
		proof := one.proof(key, "/mcp", token)
		order[0].with("DPoP", proof).call(token, "get_issue", allowed)
		order[1].with("DPoP", proof).call(token, "get_issue", "invalid_dpop_proof").refused("invalid_dpop_proof", "used already")
	}
	proof, turn := one.proof(key, "/mcp", token), new(atomic.Int32)
	outcomes := daemontest.Race(8, func() string {
		return []gate{one, two}[turn.Add(1)%2].with("DPoP", proof).send(token, "get_issue").outcome()
	})
	if slices.Sort(outcomes); outcomes[0] != allowed || outcomes[1] != "invalid_dpop_proof" {
		t.Errorf("one proof, sent at once to both: %q", outcomes)
	}
	one.Up.WantReceived(t, 1)

	two.form("/oauth/revoke", "token", token).refused("invalid_dpop_proof", "bound")
	two.proving(key).call(token, "get_issue", allowed)
	two.proving(key).form("/oauth/revoke", "token", token)
	two.proving(key).call(token, "get_issue", revoked)

	parent := one.login("job").token()
	handOver := two.exchange(parent, "delegate_to", "helper").token()
	child := one.exchange(handOver, as("helper")...).token()
	two.exchange(handOver, as("helper")...).refused("invalid_request", "been used")
	two.call(child, "get_issue", allowed)
	two.form("/oauth/revoke", "token", parent)
	two.call(child, "get_issue", revoked)
	daemontest.Eventually(t, "the other replica refuses too", func() bool { return one.send(child, "get_issue").outcome() == revoked })
}
