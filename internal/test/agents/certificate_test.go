package agents

import (
	"crypto/tls"
	"encoding/base64"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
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

func TestTLSToUpstreams(t *testing.T) {
	t.Parallel()
	const gatewayID, trackerID = "spiffe://example.com/mcpgate", "spiffe://example.com/tracker"
	ca, other, up := newAuthority(nil), newAuthority(nil), sample.New(daemontest.Plain)
	serve := func(cert tls.Certificate) string {
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if id := r.TLS.PeerCertificates[0].URIs[0].String(); id != gatewayID {
				t.Errorf("the caller is %s", id)
			}
			up.ServeHTTP(w, r)
		}))
		server.Config.ErrorLog = log.New(io.Discard, "", 0)
		server.TLS = &tls.Config{Certificates: []tls.Certificate{cert}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: ca.pool()}
		server.StartTLS()
		t.Cleanup(server.Close)
		return server.URL + "/mcp"
	}
	named, svid := serve(ca.loopback()), serve(ca.svid(trackerID))
	g := daemontest.StartGate(t, named, func(c *daemon.Config) { c.UpstreamTLSCert, c.UpstreamTLSKey = writePair(t, ca.svid(gatewayID)) })
	want := func(server model.Server, works bool) {
		t.Helper()
		g.SetServer(server)
		before, reply := len(up.Calls()), g.Agent(t, "alice").Call("get_issue")
		if ran := len(up.Calls()) > before; ran != works || (reply.Outcome() == allowed) != works {
			t.Errorf("%s as %q: ran %t, want %t\n%.300s", server.URL, server.SPIFFEID, ran, works, reply.Text())
		} else if !works && g.Config.UpstreamTLSCert != "" && !strings.Contains(reply.Text(), "certificate is not trusted") {
			t.Errorf("the refusal does not say why: %s", reply.Text())
		}
	}
	// Each refusal follows a success, so that a pooled connection would show.
	want(model.Server{URL: named, CACertificates: ca.pem()}, true)
	want(model.Server{URL: named}, false)
	want(model.Server{URL: named, CACertificates: other.pem()}, false)
	want(model.Server{URL: named, CACertificates: ca.pem(), SPIFFEID: trackerID}, false)
	want(model.Server{URL: svid, CACertificates: ca.pem(), SPIFFEID: trackerID}, true)
	want(model.Server{URL: svid, CACertificates: ca.pem(), SPIFFEID: billingID}, false)
	want(model.Server{URL: svid, CACertificates: other.pem(), SPIFFEID: trackerID}, false)
	want(model.Server{URL: svid, CACertificates: ca.pem()}, false)

	g.Config.UpstreamTLSCert, g.Config.UpstreamTLSKey = "", ""
	g.Restart()
	want(model.Server{URL: named, CACertificates: ca.pem()}, false)
}

func TestTLSFlagsThatDoNotFit(t *testing.T) {
	t.Parallel()
	for want, edit := range map[string]func(*daemon.Config){
		"needs --tls-cert":            func(c *daemon.Config) { c.TLSClientCerts = true },
		"only from --trusted-proxies": func(c *daemon.Config) { c.ClientCertHeader = "Client-Cert" },
		"pass both":                   func(c *daemon.Config) { c.UpstreamTLSCert = "cert.pem" },
		"--upstream-tls-cert: ":       func(c *daemon.Config) { c.UpstreamTLSCert, c.UpstreamTLSKey = "absent.pem", "absent.pem" },
	} {
		var cfg daemon.Config
		if err := kong.ApplyDefaults(&cfg); err != nil {
			t.Fatal(err)
		}
		cfg.DataDir, cfg.Listen, cfg.AdminListen, cfg.AdminToken = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0", daemontest.AdminToken
		edit(&cfg)
		if _, err := daemon.Open(t.Context(), cfg, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
