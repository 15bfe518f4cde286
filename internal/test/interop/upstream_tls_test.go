package interop

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestTLSToUpstreams(t *testing.T) {
	t.Parallel()
	const gatewayID, trackerID = "spiffe://example.com/mcpgate", "spiffe://example.com/tracker"
	ca, other, up := newAuthority(), newAuthority(), sample.New(daemontest.Plain)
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
		if ran := len(up.Calls()) > before; ran != works || (reply.Outcome() == daemontest.Allowed) != works {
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
	want(model.Server{URL: svid, CACertificates: ca.pem(), SPIFFEID: "spiffe://example.com/billing"}, false)
	want(model.Server{URL: svid, CACertificates: other.pem(), SPIFFEID: trackerID}, false)
	want(model.Server{URL: svid, CACertificates: ca.pem()}, false)

	g.Config.UpstreamTLSCert, g.Config.UpstreamTLSKey = "", ""
	g.Restart()
	want(model.Server{URL: named, CACertificates: ca.pem()}, false)
}

// authority is a private CA.
type authority struct{ tls.Certificate }

func newAuthority() authority {
	return authority{authority{}.issue(&x509.Certificate{Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})}
}

// issue signs a certificate. The zero authority makes a self-signed one.
func (a authority) issue(template *x509.Certificate) tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template.NotAfter = time.Now().Add(time.Hour)
	if a.Leaf == nil {
		a.Leaf, a.PrivateKey = template, key
	}
	der := must(x509.CreateCertificate(rand.Reader, template, a.Leaf, key.Public(), a.PrivateKey))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
}

func (a authority) svid(id string) tls.Certificate {
	return a.issue(&x509.Certificate{URIs: []*url.URL{must(url.Parse(id))}, KeyUsage: x509.KeyUsageDigitalSignature})
}

func (a authority) loopback() tls.Certificate {
	return a.issue(&x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
}

func (a authority) pem() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.Leaf.Raw}))
}

func (a authority) pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.Leaf)
	return pool
}

// writePair writes a certificate and its key to one file, and returns its path as both.
func writePair(t *testing.T, cert tls.Certificate) (certFile, keyFile string) {
	path := filepath.Join(t.TempDir(), "pair.pem")
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(cert.PrivateKey))})
	if err := os.WriteFile(path, append(key, authority{cert}.pem()...), 0o600); err != nil {
		t.Fatal(err)
	}
	return path, path
}
