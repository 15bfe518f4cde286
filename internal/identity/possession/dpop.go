package possession

import (
	"context"
	"crypto"
	"encoding/base64"
	"fmt"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	maxProofBytes = 8 << 10
	// proofLeeway is how far a proof's time may be from ours, either way.
	proofLeeway = time.Minute
	// maxProofs is how many used proofs of one key are recorded at a time. More are refused.
	maxProofs = 200000
)

// Algorithms are the ones accepted in DPoP proofs, client assertions and trusted issuers' JWTs.
var Algorithms = []string{"ES256", "ES384", "ES512", "EdDSA", "PS256", "PS384", "PS512", "RS256", "RS384", "RS512"}

type proof struct {
	jwt.RegisteredClaims
	Method    string `json:"htm"`
	URL       string `json:"htu"`
	TokenHash string `json:"ath"`

	thumbprint string
}

var parser = jwt.NewParser(jwt.WithValidMethods(Algorithms), jwt.WithoutClaimsValidation())

func badProof(format string, args ...any) error {
	return &Error{true, "the DPoP proof " + fmt.Sprintf(format, args...)}
}

func (c *Checker) readProof(e Evidence, token string) (*proof, error) {
	if len(e.Proofs) != 1 || len(e.Proofs[0]) > maxProofBytes {
		return nil, badProof("must be sent once, and be at most %d bytes", maxProofBytes)
	}
	p := new(proof)
	_, err := parser.ParseWithClaims(e.Proofs[0], p, func(t *jwt.Token) (any, error) {
		var key jose.JSONWebKey
		raw, _ := json.Marshal(t.Header["jwk"]) // it was JSON
		if t.Header["typ"] != "dpop+jwt" || t.Header["crit"] != nil || key.UnmarshalJSON(raw) != nil || !model.IsSigningKey(key.Key) {
			return nil, jwt.ErrInvalidKey
		}
		sum, err := key.Thumbprint(crypto.SHA256)
		p.thumbprint = base64.RawURLEncoding.EncodeToString(sum)
		return key.Key, err
	})
	switch {
	case err != nil:
		return nil, badProof("must be a JWT of type dpop+jwt, signed by the public jwk in its header with one of %s", strings.Join(Algorithms, " "))
	case p.ID == "" || p.IssuedAt == nil:
		return nil, badProof("needs jti and iat")
	case p.Method != e.Method || !sameTarget(p.URL, e.URL):
		return nil, badProof("is for another request; htm must be %s and htu %.200s", e.Method, e.URL)
	case time.Since(p.IssuedAt.Time).Abs() > proofLeeway || p.IssuedAt.Before(c.Since.Truncate(time.Second)):
		return nil, badProof("is not fresh; sign one for each request, and check the clock")
	case token != "" && p.TokenHash != Digest([]byte(token)):
		return nil, badProof("is for another token; ath must be the hash of this one")
	}
	return p, nil
}

// sameTarget compares URLs in normal form, without query or fragment.
func sameTarget(a, b string) bool {
	normal := func(s string) (string, error) { return model.CanonicalURL(s[:strings.IndexAny(s+"?", "?#")]) }
	x, err1 := normal(a)
	y, err2 := normal(b)
	return err1 == nil && err2 == nil && x == y
}

// markUsed records a proof, and fails if it has been used before.
func (c *Checker) markUsed(ctx context.Context, p *proof) error {
	// The record outlasts the proof's validity by 30 seconds, in case replicas' clocks differ.
	life := time.Until(p.IssuedAt.Add(proofLeeway + 30*time.Second))
	ticket, err := c.Holds.Take(ctx, "dpop "+p.thumbprint, Digest([]byte(p.ID))[:22], life, maxProofs)
	if err == nil && ticket == "" {
		// Old releases of mcpgate connect look for "used already", so keep those words.
		return badProof("has been used already; sign a new one for each request")
	}
	return err
}
