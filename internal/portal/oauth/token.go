package oauth

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// readForm reads the body of a token or revocation request. Some clients send
// it as JSON.
func readForm(r *web.Request) (url.Values, error) {
	body, err := io.ReadAll(http.MaxBytesReader(r.W, r.Body, maxMetadataBytes))
	form := url.Values{}
	if err == nil && mcp.MediaType(r.Header.Get("Content-Type")) == mcp.TypeJSON {
		var fields map[string]string
		err = json.Unmarshal(body, &fields)
		for name, value := range fields {
			form.Set(name, value)
		}
	} else if err == nil {
		form, err = url.ParseQuery(string(body))
	}
	if err != nil {
		return nil, failure(invalidRequest, "the body must be application/x-www-form-urlencoded, of at most %d bytes", maxMetadataBytes)
	}
	for name, values := range form {
		for _, value := range values {
			if value != values[0] && name != "resource" {
				return nil, failure(invalidRequest, "%.40s is repeated", name)
			}
		}
	}
	return form, nil
}

func (s *Server) token(r *web.Request) error {
	form, err := readForm(r)
	if err != nil {
		return err
	}
	switch form.Get("grant_type") {
	case "authorization_code":
		return s.redeem(r, form)
	case "refresh_token":
		return s.refresh(r, form)
	case clientCredentials:
		return s.clientCredentials(r, form)
	case tokenExchange:
		return s.exchange(r, form)
	case jwtBearer:
		return s.redeemGrant(r, form)
	case "":
		return failure(invalidRequest, "grant_type is missing")
	}
	return failure("unsupported_grant_type", "grant_type must be one of those in %s", serverPath)
}

var errBadCode = failure(invalidGrant, "the code is unknown, expired or used, or is another client's; start the authorization again")

// redeem turns a code into a session and its tokens.
func (s *Server) redeem(r *web.Request, form url.Values) error {
	client, err := s.authenticate(r, form, "")
	if err != nil {
		return err
	}
	if form.Get("code") == "" {
		return failure(invalidRequest, "code is missing")
	}
	key := codeKey(r, form.Get("code"))
	// A second use of a code must revoke the session of the first, so it waits until that exists.
	_, unlock, err := s.Site.Store.Lock(r.Context(), key)
	if err != nil {
		return err
	}
	defer unlock()
	c, err := s.useCode(r, key, client)
	if err != nil {
		return err
	}
	verifier := form.Get("code_verifier")
	proven := len(verifier) >= 43 && subtle.ConstantTimeCompare([]byte(oauth2.S256ChallengeFromVerifier(verifier)), []byte(c.Challenge)) == 1
	switch uri := form.Get("redirect_uri"); {
	case c.Used && proven:
		// Two parties hold the code and its verifier. Without the verifier, a
		// code from some log must not be enough to end a session.
		return cmp.Or[error](s.end(r, c.Started, "code_replayed"), errBadCode)
	case c.Used:
		return errBadCode
	case !proven:
		return failure(invalidGrant, "the code_verifier does not match the code_challenge, and the code is now spent; start the authorization again")
	case uri != "" && uri != c.RedirectURI:
		return failure(invalidGrant, "the redirect_uri differs from that of the authorization request")
	}
	bound, err := s.offeredKey(r)
	if err != nil {
		return err
	}
	if c.ProofKey != "" && c.ProofKey != bound.JWK {
		return failure(invalidGrant, "the code is bound to another DPoP key; start the authorization again")
	}
	sess, err := s.Sessions.Establish(r.Context(), s.Site.Registry.Snapshot(), c.Consent, bound, func(sess *session.Session) error {
		if err := checkResource(r, form, sess); err != nil {
			return err
		}
		return record(r, sess, "token.issue", audit.Allow, "consented")
	})
	if errors.Is(err, session.ErrWithdrawn) {
		return failure(invalidGrant, "%v; start the authorization again", err)
	} else if err != nil {
		return err
	}
	f := newFamily(sess)
	c.Used, c.Started = true, sess.ID
	err = s.Site.Store.Update(r.Context(), func(tx store.Tx) error {
		return errors.Join(s.Site.Key.Put(tx, key, c, c.Expires), s.putFamily(r, tx, f), s.extendRegistration(r, tx, client))
	})
	if err != nil {
		return err
	}
	return s.writeTokens(r, sess, f)
}

// useCode marks a code as used, and returns it as it was before.
func (s *Server) useCode(r *web.Request, key string, client *Client) (c code, err error) {
	err = s.Site.Store.Update(r.Context(), func(tx store.Tx) error {
		err := s.Site.Key.Get(tx, key, &c)
		if errors.Is(err, store.ErrNotFound) || err == nil && c.Client != client.ID {
			return errBadCode
		} else if err != nil {
			return err
		}
		used := c
		used.Used = true
		return s.Site.Key.Put(tx, key, used, c.Expires)
	})
	return c, err
}

func checkResource(r *web.Request, form url.Values, sess *session.Session) error {
	res, refusal := readResources(r, form["resource"])
	if refusal != nil {
		return refusal
	}
	if res.server != "" && res.server != sess.Server {
		return failure(invalidTarget, "the person consented to another server")
	}
	return nil
}

// offeredKey returns the key that a new session's tokens are to be bound to.
func (s *Server) offeredKey(r *web.Request) (possession.Key, error) {
	key, err := s.Possession.Offered(r.Context(), s.Possession.EvidenceOf(r.Request, r.Tenant.Origin))
	if err == nil && key == (possession.Key{}) && r.Tenant.RequireBoundTokens {
		err = failure("invalid_dpop_proof", "this host issues only bound tokens; send a DPoP proof or a client certificate, or connect through mcpgate connect")
	}
	return key, err
}

// writeTokens answers with a refresh token too, unless f is nil.
func (s *Server) writeTokens(r *web.Request, sess *session.Session, f *family) error {
	lifetime := min(r.Tenant.TokenLifetime, time.Until(sess.End(r.Tenant)))
	seconds := max(lifetime.Round(time.Second), time.Second)
	// A token's expiry is a whole second, and must not come before expires_in says.
	access, err := s.Tokens.Issue(r.Context(), r.Tenant, sess, time.Now().Add(seconds+time.Second-1))
	if err != nil {
		return err
	}
	answer := map[string]any{"access_token": access, "token_type": "Bearer", "expires_in": int(seconds.Seconds())}
	if sess.Key.JWK != "" {
		answer["token_type"] = "DPoP"
	}
	if f != nil {
		answer["refresh_token"] = f.token(f.Generation)
	} else {
		answer["issued_token_type"] = accessTokenType
	}
	if sess.Scope != nil {
		answer["authorization_details"] = []details{{Type: detailsType, Locations: []string{token.ResourceURL(r.Tenant, sess.Server)}, Tools: sess.Scope}}
	}
	r.W.Header().Set("Pragma", "no-cache")
	return writeJSON(r, http.StatusOK, answer)
}

func record(r *web.Request, sess *session.Session, method, decision string, reason policy.Reason) error {
	rec := sess.Record(audit.Token, method)
	rec.Decision, rec.Reason = decision, reason
	return r.Record(rec)
}

// end revokes a session. The revocation holds even if its audit record cannot be written.
func (s *Server) end(r *web.Request, id string, reason policy.Reason) error {
	// Not cancelled with the request: a client must not avoid the revocation by disconnecting.
	revoked, err := s.Sessions.Revoke(context.WithoutCancel(r.Context()), func(sess *session.Session) bool { return sess.ID == id })
	for _, sess := range revoked {
		if err := record(r, sess, "session.revoke", audit.Allow, reason); err != nil {
			r.LogError(err)
		}
	}
	return err
}

// revoke is RFC 7009. Either kind of token ends its whole session, and one
// that is not valid, or not the client's, is no error.
func (s *Server) revoke(r *web.Request) error {
	form, err := readForm(r)
	if err != nil {
		return err
	}
	if form.Get("token") == "" {
		return failure(invalidRequest, "token is missing")
	}
	var sessionID, clientID string
	if claims, err := s.Tokens.Verify(r.Context(), r.Tenant, form.Get("token")); err == nil {
		sessionID, clientID = claims.Session, claims.ClientID
	} else if f, _, err := s.loadFamily(r, form.Get("token")); err == nil {
		sessionID, clientID = f.Session, f.Client
	} else if !errors.Is(err, errBadRefreshToken) {
		return err
	}
	if sess := s.Sessions.Get(sessionID); sess != nil && sess.DependsOn != nil {
		// Its one token stands for the client, with its key if it has one.
		if err := s.Possession.Prove(r.Context(), sess.Key, s.Possession.EvidenceOf(r.Request, r.Tenant.Origin), ""); err != nil {
			return err
		}
		if err := s.end(r, sessionID, "client_revoked"); err != nil {
			return err
		}
	} else if sessionID != "" {
		client, err := s.authenticate(r, form, clientID)
		if err == nil && client.ID == clientID {
			err = s.end(r, sessionID, "client_revoked")
		}
		if err != nil {
			return err
		}
	}
	return writeJSON(r, http.StatusOK, struct{}{})
}
