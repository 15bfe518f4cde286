package oauth_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestAKubernetesServiceAccount(t *testing.T) {
	t.Parallel()
	g, cluster := start(t), issuer{url: "https://cluster.example.com"}
	declared := model.TrustedIssuer{JWKS: issuerKeys(), MaxTrust: model.Medium, Claims: map[string]string{"kubernetes.io.namespace": "billing"}}
	g.Put(cluster.declaration("cluster", declared))
	g.setAgent("invoicer", model.Agent{TrustedIssuer: "cluster", Subject: "system:serviceaccount:billing:invoicer"})
	g.declare("other")
	pod := jwt.MapClaims{
		"aud": []string{audience}, "sub": "system:serviceaccount:billing:invoicer",
		"kubernetes.io": map[string]any{"namespace": "billing", "serviceaccount": map[string]any{"name": "invoicer"}},
	}
	token := g.exchange(cluster.jwt(pod)).token()
	g.call(token, "create_issue", allowed)
	g.call(token, "delete_repo", "trust_too_low")
	g.call(g.assert(cluster.jwt(pod)).token(), "create_issue", allowed)
	g.exchange(cluster.jwt(pod), "trust", "high").refused("invalid_scope", "up to medium")
	g.exchange(cluster.jwt(pod), "client_id", "other").refused("invalid_request", "not the client_id's")

	header, claims := map[string]any{"kid": "one"}, cluster.claims(pod)
	parts := strings.Split(cluster.jwt(pod), ".")
	for _, c := range []struct{ token, words string }{
		{cluster.jwt(pod, jwt.MapClaims{"aud": "https://other.example.com"}), "another audience"},
		{cluster.jwt(pod, jwt.MapClaims{"aud": nil}), "another audience"},
		{cluster.jwt(pod, jwt.MapClaims{"iss": "https://other.example.com"}), "issuer is unknown"},
		{cluster.jwt(pod, jwt.MapClaims{"exp": time.Now().Add(-time.Hour).Unix()}), "expired"},
		{cluster.jwt(pod, jwt.MapClaims{"exp": nil}), "has no exp"},
		{cluster.jwt(pod, jwt.MapClaims{"nbf": time.Now().Add(time.Hour).Unix()}), "not valid yet"},
		{cluster.jwt(pod, jwt.MapClaims{"kubernetes.io": map[string]any{"namespace": "billing2"}}), "kubernetes.io.namespace does not meet"},
		{cluster.jwt(pod, jwt.MapClaims{"kubernetes.io": nil}), "does not meet"},
		{cluster.jwt(pod, jwt.MapClaims{"sub": "system:serviceaccount:billing:default"}), "no enabled mcpgate_agent has the subject"},
		{cluster.jwt(pod, jwt.MapClaims{"cnf": map[string]any{"jkt": hash("a key")}}), "bound to a key"},
		{cluster.idJAG(pod), "jwt-bearer grant"},
		{sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, header, claims), "not signed by"},
		{sign(jwt.SigningMethodHS256, []byte(publicPEM(rsaKey())), header, claims), "that key's algorithm"},
		{sign(jwt.SigningMethodPS256, rsaKey(), header, claims), "that key's algorithm"},
		{sign(jwt.SigningMethodES256, newKey(), header, claims), "not signed by"},
		{parts[0] + "." + strings.Split(cluster.jwt(pod), ".")[1] + "." + parts[2], "not signed by"},
		{"not.a.jwt", "not a JWT"},
		{cluster.jwt(pod, jwt.MapClaims{"padding": strings.Repeat("x", 33<<10)}), "at most 32768 bytes"},
	} {
		g.exchange(c.token).refused("invalid_request", c.words)
		g.assert(c.token).refused("invalid_client", c.words)
	}
	g.call(cluster.jwt(pod), "get_issue", "invalid_token")

	g.Put(cluster.declaration("cluster", declared))
	g.call(token, "get_issue", allowed)
	declared.Disabled = true
	g.Put(cluster.declaration("cluster", declared))
	g.call(token, "get_issue", revoked)
	g.exchange(cluster.jwt(pod)).refused("invalid_request", "issuer is unknown")
}

// workflow has claims as GitHub Actions gives them.
var workflow = jwt.MapClaims{"sub": "repo:example/policy:ref:refs/heads/main", "repository": "example/policy", "repository_owner_id": "65", "ref": "refs/heads/main", "run_number": 12345678}

func TestAGitHubWorkflow(t *testing.T) {
	t.Parallel()
	g, actions := start(t), startIssuer(t)
	g.Put(actions.declaration("actions", model.TrustedIssuer{Claims: map[string]string{"repository_owner_id": "65", "ref": "refs/heads/*", "run_number": "12345678"}}))
	g.setAgent("release", model.Agent{TrustedIssuer: "actions", Subject: "repo:example/policy:*"})
	g.call(g.exchange(actions.jwt(workflow)).token(), "delete_repo", allowed)
	g.exchange(actions.jwt(workflow, jwt.MapClaims{"ref": "refs/pull/1/merge"})).refused("invalid_request", "claim ref")
	g.exchange(actions.jwt(workflow, jwt.MapClaims{"repository_owner_id": "650"})).refused("invalid_request", "claim repository_owner_id")
	g.exchange(actions.jwt(workflow, jwt.MapClaims{"sub": "repo:example/policy-fork:ref:refs/heads/main"})).refused("invalid_request", "no enabled mcpgate_agent")

	// The same subject from another issuer is someone else.
	other := startIssuer(t)
	g.Put(other.declaration("other", model.TrustedIssuer{JWKSURL: other.url + "/keys"}))
	g.exchange(other.jwt(workflow)).refused("invalid_request", "no enabled mcpgate_agent")

	g.setAgent("any", model.Agent{TrustedIssuer: "actions", Subject: "repo:example/*", MaxTrust: model.Low})
	g.exchange(actions.jwt(workflow)).refused("invalid_request", "several agents")
	g.call(g.exchange(actions.jwt(workflow), "client_id", "any").token(), "create_issue", "trust_too_low")

	g.Put(actions.declaration("actions", model.TrustedIssuer{JWKSURL: actions.url + "/gone"}))
	g.exchange(actions.jwt(workflow), "client_id", "any").refused("temporarily_unavailable", "keys cannot be read")
}

func TestAnIssuerChangesItsKey(t *testing.T) {
	t.Parallel()
	g, i, next := start(t), startIssuer(t), newKey()
	var published atomic.Value
	var fetches atomic.Int32
	published.Store(issuerKeys())
	i.mux.HandleFunc("/rotating", func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		writeJSON(w, json.RawMessage(published.Load().(string)))
	})
	g.Put(i.declaration("cluster", model.TrustedIssuer{JWKSURL: i.url + "/rotating"}))
	g.setAgent("pod", model.Agent{TrustedIssuer: "cluster", Subject: "someone"})
	g.exchange(i.jwt()).token()

	fetches.Store(0)
	published.Store(keySet(jose.JSONWebKey{Key: next.Public(), KeyID: "two"}))
	token := sign(jwt.SigningMethodES256, next, map[string]any{"kid": "two"}, i.claims())
	daemontest.Eventually(t, "the new key is accepted", func() bool { return g.exchange(token).status == http.StatusOK })
	if n := fetches.Load(); n != 1 {
		t.Errorf("an unknown key id caused %d fetches", n)
	}
	g.exchange(i.jwt()).refused("invalid_request", "not signed by")
}

const billingID = "spiffe://example.com/billing"

func TestSVIDs(t *testing.T) {
	t.Parallel()
	g, showing := startTLS(t)
	ca, signer := newAuthority(nil), newKey()
	bundle := keySet(
		jose.JSONWebKey{Key: signer.Public(), KeyID: "one", Use: "jwt-svid"},
		jose.JSONWebKey{Key: ca.Leaf.PublicKey, Certificates: []*x509.Certificate{ca.Leaf}, Use: "x509-svid"})
	g.setAgent("billing", model.Agent{SPIFFEID: billingID})
	g.Put(issuer{}.declaration("spire", model.TrustedIssuer{Issuer: "spiffe://example.com", JWKS: bundle}),
		&model.Grant{Host: "acme", Server: "tracker", Name: "by-id", Agent: billingID, MaxTrust: model.Low, DenyTools: []string{"get_secret"}})

	jwtSVID := func(key any, id string) string {
		return sign(jwt.SigningMethodES256, key, map[string]any{"kid": "one"}, jwt.MapClaims{"sub": id, "aud": []string{audience}, "exp": time.Now().Add(5 * time.Minute).Unix()})
	}
	token := g.exchange(jwtSVID(signer, billingID)).token()
	g.call(token, "get_issue", allowed)
	g.call(token, "get_secret", "tool_denied")
	g.assert(jwtSVID(signer, billingID), "client_id", billingID, "client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-spiffe").token()
	g.exchange(jwtSVID(signer, billingID+"/other")).refused("invalid_request", "no enabled mcpgate_agent")
	g.exchange(jwtSVID(signer, "spiffe://other.example.com/billing")).refused("invalid_request", "issuer is unknown")
	g.exchange(jwtSVID(ca.PrivateKey, billingID)).refused("invalid_request", "not signed by")

	intermediate := newAuthority(ca)
	chained := intermediate.svid(billingID)
	chained.Certificate = append(chained.Certificate, intermediate.Leaf.Raw)
	for _, keys := range []model.TrustedIssuer{{JWKS: bundle}, {CACertificates: ca.pem()}} {
		keys.Issuer = "spiffe://example.com"
		g.Put(issuer{}.declaration("spire", keys))
		for _, svid := range []tls.Certificate{ca.svid(billingID), chained} {
			token := showing(svid).grant("client_credentials").token()
			showing(svid).call(token, "get_issue", allowed)
			g.call(token, "get_issue", "invalid_token").refused("invalid_token", "bound to a client certificate")
		}
		for _, c := range []struct {
			svid  tls.Certificate
			words string
		}{
			{newAuthority(nil).svid(billingID), "authorities signed"},
			{ca.svid(billingID, func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }), "expired"},
			{ca.svid(billingID, func(c *x509.Certificate) { c.IsCA = true }), "not a leaf"},
			{ca.svid(billingID + "/other"), "no enabled mcpgate_agent"},
			{ca.svid("spiffe://other.example.com/billing"), "trust domain is unknown"},
			{ca.loopback(), "no SPIFFE ID"},
		} {
			showing(c.svid).grant("client_credentials", "client_id", "billing").refused("invalid_client", c.words)
		}
	}
	g.grant("client_credentials", "client_id", "billing").refused("invalid_client", "no enabled mcpgate_agent")
}

var person = jwt.MapClaims{"email": "Alice@example.com", "email_verified": true}

func forPeople(idp issuer, ceiling model.Trust) *model.TrustedIssuer {
	return idp.declaration("company", model.TrustedIssuer{Use: model.ForHumans, AllowedDomains: []string{"example.com"}, MaxTrust: ceiling})
}

func TestExchangingAPersonsToken(t *testing.T) {
	t.Parallel()
	g, idp, cluster := start(t), startIssuer(t), startIssuer(t)
	g.Put(forPeople(idp, model.Medium), cluster.declaration("cluster", model.TrustedIssuer{}),
		&model.Team{Host: "acme", Name: "staff", IDPGroups: []string{"staff"}},
		&model.Team{Host: "acme", Name: "interns", IDPGroups: []string{"interns"}},
		&model.Grant{Host: "acme", Server: "tracker", Name: "interns", Team: "interns", MaxTrust: model.Low, DenyTools: []string{"get_secret"}})
	g.setAgent("chat", model.Agent{Secret: model.Secret(secretOf("chat")), Teams: []string{"staff"}, DelegatedOnly: true})
	g.setAgent("pod", model.Agent{TrustedIssuer: "cluster", Subject: "someone"})
	staff := edited(person, jwt.MapClaims{"groups": []string{"staff"}})

	token := g.exchange(idp.jwt(staff), as("chat")...).token()
	g.call(token, "get_secret", allowed)
	g.call(token, "delete_repo", "trust_too_low")
	g.call(g.exchange(idp.jwt(person, jwt.MapClaims{"groups": []string{"staff", "interns"}}), as("chat")...).token(), "get_secret", "tool_denied")
	g.call(g.exchange(idp.jwt(person), "actor_token", cluster.jwt(), "actor_token_type", jwtType).token(), "get_issue", allowed)

	g.exchange(idp.jwt(staff)).refused("invalid_client", "no enabled mcpgate_agent")
	g.exchange(idp.jwt(staff), "actor_token", idp.jwt(staff)).refused("invalid_request", "issuer is unknown")
	g.exchange(idp.jwt(person), as("chat")...).refused("unauthorized_client", "may not act for")
	g.exchange(idp.jwt(staff), as("chat", "human", bob)...).refused("invalid_request", "another person")
	g.login("chat", "human", alice).refused("unauthorized_client", "delegated_only")
	for words, change := range map[string]jwt.MapClaims{
		"unverified":           {"email_verified": false},
		"allowed_domains":      {"email": "alice@example.org"},
		"not an email address": {"email": nil},
		"lacks some":           {"groups": nil, "_claim_names": map[string]any{"groups": "src1"}},
	} {
		g.exchange(idp.jwt(staff, change), as("chat")...).refused("invalid_request", words)
	}

	g.Put(&model.User{Host: "acme", Email: alice, Disabled: true})
	g.call(token, "get_issue", revoked)
}

func TestIDJAG(t *testing.T) {
	t.Parallel()
	g, idp := start(t), startIssuer(t)
	g.Put(forPeople(idp, model.High))
	g.declare("chat", "other")
	claims := edited(person, jwt.MapClaims{"client_id": "chat", "resource": g.GatewayURL + "/mcp/tracker"})
	redeem := func(by gate, assertion string, pairs ...string) answer {
		t.Helper()
		return by.grant("urn:ietf:params:oauth:grant-type:jwt-bearer", append(as("chat", "assertion", assertion), pairs...)...)
	}
	g.call(redeem(g, idp.idJAG(claims)).token(), "delete_repo", allowed)
	g.call(redeem(g, idp.idJAG(claims, jwt.MapClaims{"scope": "mcp trust:low"})).token(), "create_issue", "trust_too_low")
	limited := idp.idJAG(claims, jwt.MapClaims{"authorization_details": json.RawMessage(tools("get_issue"))})
	g.call(redeem(g, limited).token(), "get_secret", "outside_scope")
	redeem(g, limited, "authorization_details", tools("get_secret")).refused("invalid_scope", "outside the scope")

	redeem(g, idp.idJAG(claims), as("other")...).refused("invalid_grant", "another client")
	redeem(g, idp.idJAG(claims), "client_secret", "").refused("invalid_client", "no enabled mcpgate_agent")
	redeem(g, idp.idJAG(claims), "resource", g.GatewayURL+"/mcp/wiki").refused("invalid_target", "another server")
	redeem(g, idp.idJAG(claims, jwt.MapClaims{"resource": "https://other.example.com/mcp"})).refused("invalid_target", "resource must be")
	redeem(g, idp.idJAG(claims, jwt.MapClaims{"aud": "https://other.example.com"})).refused("invalid_grant", "another audience")
	redeem(g, idp.idJAG(claims, jwt.MapClaims{"email": bob})).refused("unauthorized_client", "may not act for")
	redeem(g, idp.idJAG(claims, jwt.MapClaims{"jti": nil})).refused("invalid_grant", "needs client_id and jti")
	redeem(g, idp.jwt(claims)).refused("invalid_grant", "oauth-id-jag+jwt")
	g.exchange(idp.idJAG(claims), as("chat")...).refused("invalid_request", "jwt-bearer grant")

	key := newKey()
	bound := idp.idJAG(claims, jwt.MapClaims{"cnf": map[string]any{"jkt": thumbprint(key)}})
	redeem(g, bound).refused("invalid_dpop_proof", "bound to a key")
	redeem(g.proving(newKey()), bound).refused("invalid_grant", "another key")
	token := redeem(g.proving(key), bound).token()
	g.proving(key).call(token, "get_issue", allowed)
	g.call(token, "get_issue", "invalid_dpop_proof")

	public := g.Portal().Client().ID
	once := idp.idJAG(claims, jwt.MapClaims{"client_id": public})
	token = redeem(g, once, "client_id", public, "client_secret", "").token()
	g.call(token, "send_message", allowed)
	if r := g.Audit("tool=send_message")[0]; r.Agent != public || !r.AgentUnverified {
		t.Errorf("%+v", r)
	}
	redeem(g, once, "client_id", public, "client_secret", "").refused("invalid_grant", "has been used")
	g.Put(&model.User{Host: "acme", Email: alice, Disabled: true})
	g.call(token, "get_issue", revoked)
	redeem(g, idp.idJAG(claims, jwt.MapClaims{"client_id": public}), "client_id", public, "client_secret", "").refused("invalid_grant", "disabled")
}
