package oauth

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"net/url"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/web"
)

const (
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	// maxAssertionLife bounds how long a used assertion must be remembered.
	maxAssertionLife = time.Hour
	clockLeeway      = time.Minute
)

var assertionAlgorithms = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}

// authenticate finds the client of a token or revocation request, and checks
// its credential. A secret is taken from the header or the body, whichever the
// client registered. fallbackID stands in if the request names no client.
func (s *Server) authenticate(r *web.Request, form url.Values, fallbackID string) (*Client, error) {
	id, secret, assertion := form.Get("client_id"), form.Get("client_secret"), form.Get("client_assertion")
	if user, password, ok := r.BasicAuth(); ok {
		if decoded, err := url.QueryUnescape(user); err == nil {
			user = decoded
		}
		// A URL that was not encoded is cut at its colon.
		if id != "" && id != user && !isDocumentURL(id) {
			return nil, failure(invalidClient, "the header and the body name different clients")
		}
		id, secret = cmp.Or(id, user), cmp.Or(password, secret)
	}
	if id == "" && assertion != "" {
		var claims jwt.RegisteredClaims
		_, _, _ = jwt.NewParser().ParseUnverified(assertion, &claims) // only to find the keys
		id = claims.Subject
	}
	client, err := s.findClient(r, cmp.Or(id, fallbackID))
	switch {
	case err != nil:
		return nil, err
	case client.SecretDigest != "":
		if subtle.ConstantTimeCompare([]byte(store.Digest(secret)), []byte(client.SecretDigest)) != 1 {
			return nil, failure(invalidClient, "the client_secret is missing or wrong")
		}
	case assertion != "" || client.AuthMethod == authJWT && !client.alsoPublic:
		if assertion == "" || form.Get("client_assertion_type") != assertionType {
			return nil, failure(invalidClient, "the client must send a client_assertion of type %s", assertionType)
		}
		return client, s.checkAssertion(r, client, assertion)
	}
	return client, nil
}

// checkAssertion verifies private_key_jwt (RFC 7523), and uses the assertion up.
func (s *Server) checkAssertion(r *web.Request, client *Client, assertion string) error {
	var claims jwt.RegisteredClaims
	origin := r.Tenant.Origin
	_, err := jwt.ParseWithClaims(assertion, &claims, func(t *jwt.Token) (any, error) { return s.clientKeys(r, client, t.Header["kid"]) },
		jwt.WithValidMethods(assertionAlgorithms), jwt.WithIssuer(client.ID), jwt.WithSubject(client.ID),
		jwt.WithAudience(origin, origin+"/", origin+tokenPath, origin+revokePath),
		jwt.WithExpirationRequired(), jwt.WithLeeway(clockLeeway))
	if fetchFailure, ok := errors.AsType[*Error](err); ok {
		return fetchFailure
	} else if err != nil {
		return failure(invalidClient, "the client_assertion is not valid: %.200s", err)
	}
	if claims.ID == "" || time.Until(claims.ExpiresAt.Time) > maxAssertionLife+clockLeeway {
		return failure(invalidClient, "the client_assertion needs a jti, and must expire within an hour")
	}
	key := r.StateKey("assertions/" + store.Digest(client.ID+" "+claims.ID))
	return s.Site.Store.Update(r.Context(), func(tx store.Tx) error {
		if _, err := tx.Get(key); !errors.Is(err, store.ErrNotFound) {
			return cmp.Or[error](err, failure(invalidClient, "the client_assertion has been used; sign a new one"))
		}
		return store.Put(tx, key, true, claims.ExpiresAt.Add(clockLeeway))
	})
}

// clientKeys returns the client's public keys with an id, or all if kid is nil.
// An id that is not in the cached set is looked for afresh: keys rotate.
func (s *Server) clientKeys(r *web.Request, client *Client, kid any) (keys jwt.VerificationKeySet, err error) {
	for _, maxAge := range []time.Duration{documentLife, 10 * time.Second} {
		data := []byte(client.KeySet)
		if data == nil && checkDocumentURL(client.KeySetURL) == nil {
			if data, err = s.fetch(r, client.KeySetURL, maxAge); err != nil {
				return keys, err
			}
		}
		var set struct {
			Keys []jsontext.Value `json:"keys"`
		}
		_ = json.Unmarshal(data, &set) // then there are no keys
		for _, raw := range set.Keys {
			var key jose.JSONWebKey
			if key.UnmarshalJSON(raw) == nil && key.IsPublic() && key.Use != "enc" && (kid == nil || kid == key.KeyID) {
				keys.Keys = append(keys.Keys, key.Key)
			}
		}
		if len(keys.Keys) > 0 {
			return keys, nil
		}
	}
	return keys, errors.New("the client publishes no such key")
}
