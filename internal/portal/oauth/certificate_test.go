package oauth_test

import (
	"crypto/tls"
	"encoding/base64"
	"net/netip"
	"net/url"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestACertificateBoundToken(t *testing.T) {
	t.Parallel()
	g, showing := startTLS(t)
	g.declare("job")
	g.SetHost(model.Host{RequireBoundTokens: true})
	own := newAuthority(nil).loopback()
	token := showing(own).login("job").token()
	if cnf, _ := claimsOf(token)["cnf"].(map[string]any); cnf["x5t#S256"] != hash(string(own.Leaf.Raw)) {
		t.Errorf("cnf is %v", cnf)
	}
	showing(own).call(token, "get_issue", allowed)
	if r := g.Audit("tool=get_issue")[0]; r.Binding != "mtls" {
		t.Errorf("%+v", r)
	}
	for _, other := range []gate{g, showing(newAuthority(nil).loopback()), g.proving(newKey()), g.with("Client-Cert", rfc9440(own))} {
		other.call(token, "get_issue", "invalid_token").refused("invalid_token", "bound to a client certificate")
		other.exchange(token, "delegate_to", "job").refused("invalid_grant", "bound to a client certificate")
	}
	g.login("job").refused("invalid_dpop_proof", "only bound tokens")
}

func rfc9440(cert tls.Certificate) string {
	return ":" + base64.StdEncoding.EncodeToString(cert.Leaf.Raw) + ":"
}

func TestACertificateFromAProxy(t *testing.T) {
	t.Parallel()
	g := start(t, func(c *daemon.Config) { c.ClientCertHeader, c.TrustedProxies = "Client-Cert", daemontest.Loopback })
	ca := newAuthority(nil)
	g.Put(issuer{}.declaration("spire", model.TrustedIssuer{Issuer: "spiffe://example.com", CACertificates: ca.pem()}))
	g.setAgent("billing", model.Agent{SPIFFEID: billingID})
	own := ca.svid(billingID)
	proxied := g.with("Client-Cert", rfc9440(own))
	token := proxied.grant("client_credentials").token()
	proxied.call(token, "get_issue", allowed)
	g.with("Client-Cert", url.PathEscape(certPEM(own))).call(token, "get_issue", allowed)
	for _, values := range [][]string{nil, {""}, {"::"}, {"(null)"}, {":AAAA:"}, {rfc9440(own), rfc9440(own)}} {
		g.with("Client-Cert", values...).call(token, "get_issue", "invalid_token")
		g.with("Client-Cert", values...).grant("client_credentials").refused("invalid_client", "no enabled mcpgate_agent")
	}
	g.with("Client-Cert", rfc9440(ca.svid(billingID))).call(token, "get_issue", "invalid_token")

	p := g.Portal()
	c := p.Client()
	consented := proxied.redeem(c, c.Ask(p.SignIn("alice")).Allow("low"))
	g.refresh(consented).refused("invalid_grant", "bound to a client certificate")
	renewed := proxied.refresh(consented).token()
	proxied.call(renewed, "get_issue", allowed)
	g.call(renewed, "get_issue", "invalid_token")

	g.Config.TrustedProxies = []daemon.Range{daemon.Range(netip.MustParsePrefix("192.0.2.0/24"))}
	g.Restart()
	proxied.call(token, "get_issue", "invalid_token")
	proxied.grant("client_credentials").refused("invalid_client", "no enabled mcpgate_agent")
}
