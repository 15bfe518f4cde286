// Package possession checks that a request comes from the holder of a key: by a
// DPoP proof (RFC 9449), or by a TLS client certificate (RFC 8705).
package possession

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/lease"
)

// Key is what a token is bound to, as its cnf claim has it. The zero value binds nothing.
type Key struct {
	// JWK is the thumbprint of a DPoP key, and Certificate that of a certificate.
	JWK         string `json:"jkt,omitzero"`
	Certificate string `json:"x5t#S256,omitzero"`
}

// Method names the kind of binding: "dpop", "mtls" or "".
func (k Key) Method() string {
	switch {
	case k.JWK != "":
		return "dpop"
	case k.Certificate != "":
		return "mtls"
	}
	return ""
}

// Checker is safe for concurrent use once its fields are set.
type Checker struct {
	// Holds records the proofs that have been used. Its records begin at Since, so older proofs are refused.
	Holds lease.Manager
	Since time.Time
	// CertificateHeader, if set, carries the client's certificate from one of Proxies.
	CertificateHeader string
	Proxies           []netip.Prefix
}

// Certificates returns the client's chain, leaf first, or nil. TLS has shown that the
// client holds the leaf's key. Nothing here checks who issued the chain.
func (c *Checker) Certificates(r *http.Request) []*x509.Certificate {
	// A proxy's own certificate would bind a token to everyone behind it.
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	if slices.ContainsFunc(c.Proxies, func(p netip.Prefix) bool { return p.Contains(peer.Addr().Unmap()) }) {
		return forwarded(r.Header.Values(c.CertificateHeader))
	}
	if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		return r.TLS.PeerCertificates
	}
	return nil
}

// forwarded reads the form of RFC 9440, or the URL-encoded PEM that nginx sends.
func forwarded(values []string) []*x509.Certificate {
	if len(values) != 1 {
		return nil
	}
	if der, err := base64.StdEncoding.DecodeString(strings.Trim(values[0], ":")); err == nil {
		certs, _ := x509.ParseCertificates(der)
		return certs
	}
	text, _ := url.PathUnescape(values[0])
	if certs, err := model.ParseCertificates(text); err == nil {
		return certs
	}
	return nil
}

// Digest is the hash by which a token names a certificate, and a proof its token.
func Digest(data []byte) string {
	sum := sha256.Sum256(data)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// Evidence is what a request shows of its sender's keys.
type Evidence struct {
	// Proofs are its DPoP headers, which must be for its Method and URL.
	Proofs      []string
	Method, URL string
	// Certificate is the thumbprint of its client certificate.
	Certificate string
}

// EvidenceOf reads a request that was sent to an origin.
func (c *Checker) EvidenceOf(r *http.Request, origin string) Evidence {
	e := Evidence{Proofs: r.Header["Dpop"], Method: r.Method, URL: origin + r.URL.EscapedPath()}
	if certs := c.Certificates(r); len(certs) > 0 {
		e.Certificate = Digest(certs[0].Raw)
	}
	return e
}

// Error is a client's failure to prove possession. Its text is for the client.
type Error struct {
	// BadProof is set if the fault is in a DPoP proof, and not in the token.
	BadProof bool
	text     string
}

func (e *Error) Error() string { return e.text }

// Offered returns the key to which a token request asks its token to be bound.
// A DPoP proof wins over a certificate, which a service mesh may have added.
func (c *Checker) Offered(ctx context.Context, e Evidence) (Key, error) {
	if e.Proofs == nil {
		return Key{Certificate: e.Certificate}, nil
	}
	p, err := c.readProof(e, "")
	if err != nil {
		return Key{}, err
	}
	return Key{JWK: p.thumbprint}, c.markUsed(ctx, p)
}

// Prove checks that the sender holds a key. token is the access token that the
// request presents, or "" at the token endpoint.
func (c *Checker) Prove(ctx context.Context, want Key, e Evidence, token string) error {
	switch {
	case want.Certificate != "" && want.Certificate != e.Certificate:
		return &Error{text: "the token is bound to a client certificate, which this connection did not present"}
	case want.JWK == "":
		return nil
	case e.Proofs == nil:
		return &Error{true, "the token is bound to a key; send a proof in the DPoP header"}
	}
	p, err := c.readProof(e, token)
	if err != nil {
		return err
	}
	if p.thumbprint != want.JWK {
		return &Error{text: "the DPoP proof is signed by another key than the one that the token is bound to"}
	}
	return c.markUsed(ctx, p)
}
