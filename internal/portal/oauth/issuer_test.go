package oauth_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

var rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })

func encodePEM(blockType string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: blockType, Bytes: der}))
}

func publicPEM(key crypto.Signer) string {
	return encodePEM("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public())))
}

func keySet(keys ...jose.JSONWebKey) string {
	return string(must(json.Marshal(jose.JSONWebKeySet{Keys: keys})))
}

// issuer signs JWTs with RS256, and publishes its key by OpenID discovery.
type issuer struct {
	url string
	mux *http.ServeMux
}

const audience = "https://mcp.example.com"

func issuerKeys() string {
	return keySet(jose.JSONWebKey{Key: rsaKey().Public(), KeyID: "one", Algorithm: "RS256", Use: "sig"})
}

func writeJSON(w http.ResponseWriter, v any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(v)
}

func startIssuer(t *testing.T) issuer {
	i := issuer{mux: http.NewServeMux()}
	i.url = daemontest.Serve(t, i.mux)
	i.mux.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, json.RawMessage(issuerKeys())) })
	i.mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, map[string]any{
			"issuer": i.url, "jwks_uri": i.url + "/keys", "token_endpoint": i.url + "/token", "authorization_endpoint": i.url + "/authorize",
			"response_types_supported": []string{"code"}, "code_challenge_methods_supported": []string{"S256"},
		})
	})
	return i
}

func (i issuer) claims(changes ...jwt.MapClaims) jwt.MapClaims {
	return edited(jwt.MapClaims{"iss": i.url, "aud": audience, "sub": "someone", "jti": rand.Text(), "iat": time.Now().Unix(), "exp": time.Now().Add(10 * time.Minute).Unix()}, changes...)
}

func (i issuer) jwt(changes ...jwt.MapClaims) string {
	return sign(jwt.SigningMethodRS256, rsaKey(), map[string]any{"kid": "one"}, i.claims(changes...))
}

func (i issuer) idJAG(changes ...jwt.MapClaims) string {
	return sign(jwt.SigningMethodRS256, rsaKey(), map[string]any{"kid": "one", "typ": "oauth-id-jag+jwt"}, i.claims(changes...))
}

// declaration fills in the names and, where they are empty, the issuer and the audience.
func (i issuer) declaration(name string, d model.TrustedIssuer) *model.TrustedIssuer {
	if d.Host, d.Name = "acme", name; d.Issuer == "" {
		d.Issuer = i.url
	}
	if d.Audience == "" {
		d.Audience = audience
	}
	return &d
}

// authority is a private CA.
type authority struct{ tls.Certificate }

func certify(parent *authority, template *x509.Certificate) tls.Certificate {
	key := newKey()
	if template.NotBefore = time.Now().Add(-time.Hour); template.NotAfter.IsZero() {
		template.NotAfter = time.Now().Add(time.Hour)
	}
	signer, signing := template, crypto.PrivateKey(key)
	if parent != nil {
		signer, signing = parent.Leaf, parent.PrivateKey
	}
	der := must(x509.CreateCertificate(rand.Reader, template, signer, key.Public(), signing))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
}

// newAuthority returns a root, or an intermediate if it has a parent.
func newAuthority(parent *authority) *authority {
	return &authority{certify(parent, &x509.Certificate{Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})}
}

func certPEM(cert tls.Certificate) string { return encodePEM("CERTIFICATE", cert.Leaf.Raw) }

func (a *authority) pem() string { return certPEM(a.Certificate) }

func (a *authority) pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.Leaf)
	return pool
}

func (a *authority) svid(id string, edits ...func(*x509.Certificate)) tls.Certificate {
	template := &x509.Certificate{
		URIs: []*url.URL{must(url.Parse(id))}, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}
	for _, edit := range edits {
		edit(template)
	}
	return certify(a, template)
}

func (a *authority) loopback() tls.Certificate {
	return certify(a, &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
}

func writePair(t *testing.T, cert tls.Certificate) (certFile, keyFile string) {
	t.Helper()
	dir := t.TempDir()
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	for path, text := range map[string]string{certFile: certPEM(cert), keyFile: encodePEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(cert.PrivateKey)))} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return certFile, keyFile
}

// startTLS starts a gateway that asks for certificates. showing returns a client of it with any.
func startTLS(t *testing.T) (g gate, showing func(...tls.Certificate) gate) {
	t.Helper()
	ca := newAuthority(nil)
	g = start(t, func(c *daemon.Config) {
		c.TLSCert, c.TLSKey = writePair(t, ca.loopback())
		c.TLSClientCerts = true
	})
	showing = func(certs ...tls.Certificate) gate {
		return g.over(&http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{RootCAs: ca.pool(), Certificates: certs}})
	}
	return showing(), showing
}
