package connect

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
)

// prover is a transport that shows possession of a key: that of the client
// certificate if there is one, and otherwise a DPoP key (RFC 9449).
type prover struct {
	base      http.RoundTripper
	userAgent string
	// key is nil with a certificate.
	key *ecdsa.PrivateKey
	// thumbprint names what tokens get bound to.
	thumbprint string
}

func newProofKey() (*ecdsa.PrivateKey, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

// newProver takes up a certificate that has been renewed on disk.
func (g *gateway) newProver(key *ecdsa.PrivateKey) (*prover, error) {
	if err := g.loadCertificate(); err != nil {
		g.logf("keeping the old certificate: %v", err)
	}
	p := &prover{base: g.transport, userAgent: "mcpgate-connect/" + g.Version}
	if g.certificate != nil {
		p.thumbprint = possession.Digest(g.certificate.Leaf.Raw)
		return p, nil
	}
	sum, err := (&jose.JSONWebKey{Key: key.Public()}).Thumbprint(crypto.SHA256)
	p.key, p.thumbprint = key, base64.RawURLEncoding.EncodeToString(sum)
	return p, err
}

// RoundTrip implements [http.RoundTripper].
func (p *prover) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("User-Agent", p.userAgent)
	if p.key != nil {
		claims := jwt.MapClaims{"jti": rand.Text(), "iat": time.Now().Unix(), "htm": r.Method, "htu": r.URL.Scheme + "://" + r.URL.Host + r.URL.EscapedPath()}
		if access, ok := strings.CutPrefix(r.Header.Get("Authorization"), "DPoP "); ok {
			claims["ath"] = possession.Digest([]byte(access))
		}
		proof := jwt.NewWithClaims(jwt.SigningMethodES256, claims)
		proof.Header["typ"], proof.Header["jwk"] = "dpop+jwt", jose.JSONWebKey{Key: p.key.Public()}
		signed, err := proof.SignedString(p.key)
		if err != nil {
			return nil, err
		}
		r.Header.Set("DPoP", signed)
	}
	return p.base.RoundTrip(r)
}
