package oauth

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"net/url"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/federation"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	// maxAssertionTTL bounds how long a used assertion must be remembered.
	maxAssertionTTL = time.Hour
	clockLeeway     = time.Minute
)

// presented is how a request names its client, and what it offers as proof.
type presented struct{ id, secret, assertion string }

// readCredentials takes a secret from the header or the body, whichever has one.
func readCredentials(r *web.Request, form url.Values) (presented, error) {
	c := presented{form.Get("client_id"), form.Get("client_secret"), form.Get("client_assertion")}
	if user, password, ok := r.BasicAuth(); ok {
		if decoded, err := url.QueryUnescape(user); err == nil {
			user = decoded
		}
		// A URL that was not encoded is cut at its colon.
		if c.id != "" && c.id != user && !isDocumentURL(c.id) {
			return c, failure(invalidClient, "the header and the body name different clients")
		}
		c.id, c.secret = cmp.Or(c.id, user), cmp.Or(password, c.secret)
	}
	if claims := federation.Peek(c.assertion); c.id == "" && claims["iss"] != nil {
		// The unverified claims are read only to find the client's keys. An assertion from a third party names no client.
		iss, _ := claims.GetIssuer()
		if sub, _ := claims.GetSubject(); sub == iss {
			c.id = sub
		}
	}
	return c, nil
}

// authenticate finds the client of a token or revocation request, and checks
// its credential. fallbackID stands in if the request names no client.
func (s *Server) authenticate(r *web.Request, form url.Values, fallbackID string) (*Client, error) {
	c, err := readCredentials(r, form)
	if err != nil {
		return nil, err
	}
	id, secret, assertion := c.id, c.secret, c.assertion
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
		return client, s.checkAssertion(r, client.ID, assertion, func(t *jwt.Token) (any, error) { return s.clientKeys(r, client, t.Header["kid"]) })
	}
	return client, nil
}

// checkAssertion verifies private_key_jwt (RFC 7523), and uses the assertion up.
func (s *Server) checkAssertion(r *web.Request, clientID, assertion string, keys jwt.Keyfunc) error {
	var claims jwt.RegisteredClaims
	origin := r.Tenant.Origin
	_, err := jwt.ParseWithClaims(assertion, &claims, keys,
		jwt.WithValidMethods(possession.Algorithms), jwt.WithIssuer(clientID), jwt.WithSubject(clientID),
		jwt.WithAudience(origin, origin+"/", origin+tokenPath, origin+revokePath),
		jwt.WithExpirationRequired(), jwt.WithLeeway(clockLeeway))
	if fetchFailure, ok := errors.AsType[*Error](err); ok {
		return fetchFailure
	} else if err != nil {
		return failure(invalidClient, "the client_assertion is not valid: %.200s", err)
	}
	if claims.ID == "" || time.Until(claims.ExpiresAt.Time) > maxAssertionTTL+clockLeeway {
		return failure(invalidClient, "the client_assertion needs a jti, and must expire within an hour")
	}
	return s.markAssertionUsed(r, clientID+" "+claims.ID, claims.ExpiresAt.Time, failure(invalidClient, "the client_assertion has been used; sign a new one"))
}

// markAssertionUsed refuses a replay of an assertion, and remembers it until it expires.
func (s *Server) markAssertionUsed(r *web.Request, id string, until time.Time, used error) error {
	key := r.StateKey("assertions/" + store.Digest(id))
	return s.Site.Store.Update(r.Context(), func(tx store.Tx) error {
		if _, err := tx.Get(key); !errors.Is(err, store.ErrNotFound) {
			return cmp.Or(err, used)
		}
		return store.Put(tx, key, true, until.Add(2*clockLeeway))
	})
}

// clientKeys returns the client's public keys with an id, or all if kid is nil.
// An id that is not in the cached set is looked for afresh: keys rotate.
func (s *Server) clientKeys(r *web.Request, client *Client, kid any) (keys jwt.VerificationKeySet, err error) {
	for _, maxAge := range []time.Duration{documentLife, 10 * time.Second} {
		data := []byte(client.KeySet)
		if data == nil && checkDocumentURL(client.KeySetURL) == nil {
			data, err = s.fetch(r, client.KeySetURL, maxAge)
			if err != nil {
				return keys, err
			}
		}
		for _, key := range model.ParseKeySet(data) {
			if kid == nil || kid == key.KeyID {
				keys.Keys = append(keys.Keys, key.Key)
			}
		}
		if len(keys.Keys) > 0 {
			return keys, nil
		}
	}
	return keys, errors.New("the client publishes no such key")
}
