package checkapi_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// boundToken has a declared agent ask for a token, with a header that shows its key.
func boundToken(t *testing.T, g *daemontest.Gate, header, value string) string {
	t.Helper()
	secret := rand.Text() + rand.Text()
	g.Put(&model.Agent{Host: "acme", Name: "job", Humans: []string{"alice@example.com"}, Secret: model.Secret(secret)})
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {"job"}, "client_secret": {secret}, "audience": {"tracker"}}
	reply := daemontest.Stranger(t, g.GatewayURL+"/oauth/token").With("Content-Type", "application/x-www-form-urlencoded", header, value).Post(form.Encode())
	if reply.Status != http.StatusOK {
		t.Fatal(reply.Text())
	}
	return daemontest.At(reply.Text(), "access_token")
}

func showing(token, properties string) string {
	return fmt.Sprintf(`{"subject":{"type":"access_token","id":%q,"properties":{%s}},"action":{"name":"get_invoice"},%s}`, token, properties, tracker)
}

func TestCheckWithDPoP(t *testing.T) {
	const invoice = "https://app.example.com/invoices/7"
	g, key := startApplication(t), newKey()
	prove := func(key *ecdsa.PrivateKey, method, url, token string) string {
		proof := jwt.NewWithClaims(jwt.SigningMethodES256, jwt.MapClaims{"jti": rand.Text(), "iat": time.Now().Unix(), "htm": method, "htu": url, "ath": digest([]byte(token))})
		proof.Header["typ"], proof.Header["jwk"] = "dpop+jwt", jose.JSONWebKey{Key: key.Public()}
		return must(proof.SignedString(key))
	}
	token := boundToken(t, g, "DPoP", prove(key, http.MethodPost, g.GatewayURL+"/oauth/token", ""))
	good := prove(key, http.MethodGet, invoice, token)
	for _, tc := range [][2]string{
		{"", "invalid_dpop_proof"},
		{prove(newKey(), http.MethodGet, invoice, token), "invalid_token"},
		{prove(key, http.MethodGet, invoice+"0", token), "invalid_dpop_proof"},
		{good, "granted"},
		{good, "invalid_dpop_proof"},
	} {
		wantDecision(t, check(t, g, showing(token, fmt.Sprintf(`"dpop_proof":%q,"http_method":"GET","http_url":%q`, tc[0], invoice))), tc[1])
	}
}

type authority struct {
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

func newAuthority() authority {
	key := newKey()
	own := &x509.Certificate{Subject: pkix.Name{CommonName: "CA"}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
	return authority{must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, own, own, key.Public(), key)))), key}
}

// issue returns a certificate for NAME.example.com and spiffe://example.com/NAME.
func (a authority) issue(name string) []byte {
	return must(x509.CreateCertificate(rand.Reader, &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), KeyUsage: x509.KeyUsageDigitalSignature,
		DNSNames: []string{name + ".example.com"}, URIs: []*url.URL{{Scheme: "spiffe", Host: "example.com", Path: "/" + name}},
	}, a.cert, newKey().Public(), a.key))
}

// A thumbprint can be read in a stolen token, so only the application's word for it counts.
func TestCheckWithCertificate(t *testing.T) {
	const header = "Client-Cert"
	g := startApplication(t, func(c *daemon.Config) {
		c.ClientCertHeader, c.TrustedProxies = header, []daemon.Range{daemon.Range(netip.MustParsePrefix("127.0.0.1/32"))}
	})
	ca, encode := newAuthority(), base64.StdEncoding.EncodeToString
	agent, app := ca.issue("agent"), ca.issue("app")
	token := boundToken(t, g, header, encode(agent))
	want := func(asker, seen []byte, reason string) {
		t.Helper()
		body := showing(token, fmt.Sprintf(`"certificate_thumbprint":%q`, digest(seen)))
		wantDecision(t, daemontest.Stranger(t, g.GatewayURL+checkPath).With(header, encode(asker)).Post(body).Text(), reason)
	}
	want(app, agent, "invalid_token") // no authority is declared yet
	for _, id := range []string{"", "spiffe://example.com/app"} {
		server := application()
		server.CACertificates, server.SPIFFEID = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ca.cert.Raw})), id
		g.SetServer(server)
		want(app, agent, "granted")
		want(app, ca.issue("thief"), "invalid_token")
		want(nil, agent, "invalid_token")
		want(ca.issue("thief"), agent, "invalid_token")
		want(newAuthority().issue("app"), agent, "invalid_token")
	}
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
