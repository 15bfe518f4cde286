package connect

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"io"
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

// wantNoToken checks that a call is answered with an error, and does not run.
func wantNoToken(t *testing.T, cfg Config, up *daemontest.Upstream, text string) {
	t.Helper()
	ran, p := len(up.Calls()), start(t, cfg)
	p.call(7, "get_issue")
	if p.want(`"id":7`, reasonNoToken, text); len(up.Calls()) != ran {
		t.Error("the call ran")
	}
}

func TestJobWithASecret(t *testing.T) {
	g := daemontest.StartPortal(t)
	g.SetHost(model.Host{RequireBoundTokens: true, AccessTokenLifetime: "1h"})
	cfg := jobAt(g.Gate)
	agent := model.Agent{Host: "acme", Name: "nightly", Humans: []string{"alice@example.com", "bob@example.com"}, Secret: agentSecret}
	g.Put(&agent)
	wantNoToken(t, cfg, g.Up, "say whom the agent acts for")
	cfg.Human = "carol@example.com"
	wantNoToken(t, cfg, g.Up, "may not act for")

	cfg.Human, cfg.Trust = "bob@example.com", "low"
	s := start(t, cfg).sdk("2026-07-28", nil)()
	wantCall(t, s, g.Up, "get_issue", daemontest.Allowed)
	wantCall(t, s, g.Up, "delete_repo", "trust_too_low")
	wantBinding(t, g.Gate, "dpop", "bob", "nightly")

	g.Revoke("bob") // its credential still holds
	wantCall(t, s, g.Up, "get_issue", daemontest.Allowed)
	cfg.AgentSecret += "x"
	wantNoToken(t, cfg, g.Up, "invalid_client")
	agent.Disabled = true
	g.Put(&agent)
	wantCall(t, s, g.Up, "get_issue", reasonNoToken)
}

func TestJobWithAKey(t *testing.T) {
	g := daemontest.StartPortal(t)
	_, ed, _ := ed25519.GenerateKey(nil)
	p384, rsaKey := must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)), must(rsa.GenerateKey(rand.Reader, 2048))
	for name, c := range map[string]struct {
		key  crypto.Signer
		text string
	}{
		"ed25519": {ed, privatePEM(ed)},
		"openssl": {p384, inPEM("EC PARAMETERS", []byte{6, 5, 43, 129, 4, 0, 34}) + inPEM("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(p384)))},
		"rsa":     {rsaKey, "\uFEFF" + inPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey))},
	} {
		g.Put(&model.Agent{Host: "acme", Name: name, Humans: []string{"alice@example.com"}, PublicKey: inPEM("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(c.key.Public())))})
		cfg := Config{URL: g.GatewayURL, Agent: name, AgentKey: writeFile(t, c.text)}
		wantCall(t, start(t, cfg).sdk(oldRevision, nil)(), g.Up, "get_issue", daemontest.Allowed)
		wantBinding(t, g.Gate, "dpop", "alice", name)
		cfg.AgentKey = writeFile(t, privatePEM(must(newProofKey())))
		wantNoToken(t, cfg, g.Up, "invalid_client")
	}
}

func TestJobWithAnIdentityToken(t *testing.T) {
	g, key := daemontest.StartPortal(t), must(newProofKey())
	keys := must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}}))
	g.Put(&model.TrustedIssuer{Host: "acme", Name: "cluster", Issuer: "https://cluster.example.com", Audience: "mcpgate", JWKS: string(keys)},
		&model.Agent{Host: "acme", Name: "pod", Humans: []string{"alice@example.com"}, TrustedIssuer: "cluster", Subject: "jobs:*"})
	identity := func(life time.Duration) string {
		claims := jwt.MapClaims{"iss": "https://cluster.example.com", "aud": "mcpgate", "sub": "jobs:report", "exp": time.Now().Add(life).Unix()}
		return must(jwt.NewWithClaims(jwt.SigningMethodES256, claims).SignedString(key)) + "\n"
	}
	cfg := Config{URL: g.GatewayURL, IdentityTokenFile: writeFile(t, identity(-time.Hour))}
	p := start(t, cfg)
	p.call(1, "get_issue")
	p.want(reasonNoToken, "has expired")
	overwrite(t, cfg.IdentityTokenFile, identity(time.Hour))
	p.call(2, "get_issue")
	p.want(`"result"`)
	if wantBinding(t, g.Gate, "dpop", "alice", "pod"); len(g.Up.Calls()) != 1 {
		t.Errorf("the upstream ran %q", g.Up.Calls())
	}
}

func TestJobWithAnSVID(t *testing.T) {
	const id = "spiffe://example.com/report"
	private, domain := newAuthority(), newAuthority()
	g := daemontest.StartPortal(t, private.serving(t))
	g.SetHost(model.Host{RequireBoundTokens: true})
	g.Put(&model.TrustedIssuer{Host: "acme", Name: "spire", Issuer: "spiffe://example.com", Audience: "mcpgate", CACertificates: domain.text()},
		&model.Agent{Host: "acme", Name: "report", Humans: []string{"alice@example.com"}, SPIFFEID: id})
	cfg := Config{URL: g.GatewayURL}
	cfg.TLSCert, cfg.TLSKey = domain.svid(id).files(t)
	wantNoToken(t, cfg, g.Up, "--ca-file")

	cfg.CAFile = writeFile(t, private.text())
	s := start(t, cfg).sdk("2026-07-28", nil)()
	wantCall(t, s, g.Up, "get_issue", daemontest.Allowed)
	wantBinding(t, g.Gate, "mtls", "alice", "report")

	// Each new token is got with the certificate that is on disk by then.
	for _, c := range []struct {
		by      certified
		outcome string
	}{{private, reasonNoToken}, {domain, daemontest.Allowed}} {
		next := c.by.svid(id)
		overwrite(t, cfg.TLSCert, next.text())
		overwrite(t, cfg.TLSKey, privatePEM(next.key))
		g.Revoke("alice")
		wantCall(t, s, g.Up, "get_issue", c.outcome)
	}
}

func TestBadSettings(t *testing.T) {
	const address = "https://mcp.example.com/mcp" // stdin is empty, so nothing is sent
	junk := writeFile(t, "hunter2")
	cert, key := newAuthority().files(t)
	for want, cfg := range map[string]Config{
		"use https":                   {URL: "http://mcp.example.com/mcp"},
		"not an http or https URL":    {URL: "mcp.example.com"},
		"user name or password":       {URL: "https://me:hunter2@mcp.example.com"},
		"pass both":                   {URL: address, TLSCert: cert},
		"needs an https URL":          {URL: "http://localhost/mcp", TLSCert: cert, TLSKey: key},
		"its unencrypted key":         {URL: address, TLSCert: cert, TLSKey: junk},
		"holds no PEM certificate":    {URL: address, CAFile: junk},
		"are for a job":               {URL: address, Trust: "low"},
		"needs a credential":          {URL: address, Agent: "a", TLSCert: cert, TLSKey: key},
		"need --agent":                {URL: address, AgentSecret: "hunter2"},
		"not both":                    {URL: address, Agent: "a", AgentSecret: "hunter2", AgentKey: key},
		"private key in PEM":          {URL: address, Agent: "a", AgentKey: cert},
		"must hold one JWT":           {URL: address, IdentityTokenFile: junk},
		"--identity-token-file: open": {URL: address, IdentityTokenFile: junk + ".missing"},
		"--trust: ":                   {URL: address, Agent: "a", AgentKey: key, Trust: "full"},
		"--human: ":                   {URL: address, Agent: "a", AgentKey: key, Human: "alice"},
		"another --state-dir":         {URL: address, StateDir: junk},
	} {
		err := Run(t.Context(), withLimits(cfg), strings.NewReader(""), io.Discard, io.Discard)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for address, want := range map[string]bool{"127.0.0.1:80": true, "[::1]:80": true, "192.0.2.1:80": false, "[2001:db8::1]:80": false} {
		if got := onlyLoopback("tcp", address, nil) == nil; got != want {
			t.Errorf("http to %s is allowed: %v", address, got)
		}
	}
}

// fakeGateway gives anyone a token. routes add to it, or replace a part.
func fakeGateway(t *testing.T, routes map[string]http.HandlerFunc) Config {
	origin := daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if handle := routes[r.URL.Path]; handle != nil {
			handle(w, r)
			return
		}
		daemontest.WriteJSON(w, http.StatusOK, everyDocument("http://"+r.Host))
	}))
	return Config{URL: origin + "/mcp", Agent: "nightly", AgentSecret: agentSecret}
}

func everyDocument(origin string) map[string]any {
	return map[string]any{
		"resource": origin + "/mcp", "authorization_servers": []string{origin}, "issuer": origin, "code_challenge_methods_supported": []string{"S256"},
		"authorization_endpoint": origin + "/authorize", "token_endpoint": origin + "/token", "registration_endpoint": origin + "/register",
		"access_token": "token-0123456789abcdef", "token_type": "DPoP", "expires_in": 3600,
	}
}

func TestCredentialsGoNowhereElse(t *testing.T) {
	var strays atomic.Int32
	elsewhere := daemontest.Serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { strays.Add(1) }))
	redirect := http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect).ServeHTTP
	naming := func(name string, value any) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			document := everyDocument("http://" + r.Host)
			document[name] = value
			daemontest.WriteJSON(w, http.StatusOK, document)
		}
	}
	echo := func(w http.ResponseWriter, r *http.Request) {
		daemontest.WriteJSON(w, http.StatusForbidden, map[string]string{"error": "odd", "error_description": r.FormValue("client_secret") + r.Header.Get("Authorization")})
	}
	for _, c := range []struct {
		path   string
		handle http.HandlerFunc
		want   string
	}{
		{"/token", redirect, "not followed"},
		{"/mcp", redirect, "not followed"},
		{"/.well-known/oauth-protected-resource/mcp", naming("authorization_servers", []string{elsewhere}), "another authorization server"},
		{"/.well-known/oauth-authorization-server", naming("token_endpoint", elsewhere+"/token"), "an endpoint elsewhere"},
		{"/.well-known/oauth-authorization-server", naming("authorization_endpoint", "file:///etc"), "an endpoint elsewhere"},
		{"/token", echo, "[hidden]"},
		{"/mcp", echo, "[hidden]"},
	} {
		p := start(t, fakeGateway(t, map[string]http.HandlerFunc{c.path: c.handle}))
		p.call(1, "get_issue")
		p.want(`"id":1`, c.want)
	}
	if n := strays.Load(); n > 0 {
		t.Errorf("%d requests went elsewhere", n)
	}
}
