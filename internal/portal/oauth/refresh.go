package oauth

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// recentRotations is how many replaced tokens can still be inside the reuse window.
const recentRotations = 32

// family is the chain of refresh tokens that one code began. Each token is
// derived from the family's secret and its place in the chain. So processes
// that race are all given the same successor, and any old token is recognised.
type family struct {
	ID         string `json:"id"`
	Secret     string `json:"secret"`
	Session    string `json:"session"`
	Client     string `json:"client"`
	Generation int    `json:"generation"`
	// Rotations holds when the latest tokens were replaced, newest first.
	Rotations []time.Time `json:"rotations,omitzero"`
}

func newFamily(sess *session.Session) *family {
	return &family{ID: rand.Text(), Secret: rand.Text() + rand.Text(), Session: sess.ID, Client: sess.Consent.ClientID}
}

func (f *family) token(generation int) string {
	mac := hmac.New(sha256.New, []byte(f.Secret))
	fmt.Fprint(mac, generation)
	return fmt.Sprintf("%s.%d.%x", f.ID, generation, mac.Sum(nil))
}

func familyKey(r *web.Request, id string) string { return r.StateKey("refresh/" + store.Digest(id)) }

func (s *Server) putFamily(r *web.Request, tx store.Tx, f *family) error {
	return s.Site.Key.Put(tx, familyKey(r, f.ID), f, time.Now().Add(r.Tenant.MaxLifetime))
}

var errBadRefreshToken = failure(invalidGrant, "the refresh token is not valid, or its session has ended; start the authorization again")

// getFamily returns the family of a genuine token, and the token's generation.
func (s *Server) getFamily(r *web.Request, reader store.Reader, token string) (*family, int, error) {
	id, rest, _ := strings.Cut(token, ".")
	number, _, _ := strings.Cut(rest, ".")
	generation, _ := strconv.Atoi(number)
	f := new(family)
	err := s.Site.Key.Get(reader, familyKey(r, id), f)
	if errors.Is(err, store.ErrNotFound) || err == nil && (generation > f.Generation || !hmac.Equal([]byte(token), []byte(f.token(generation)))) {
		err = errBadRefreshToken
	}
	return f, generation, err
}

func (s *Server) loadFamily(r *web.Request, token string) (f *family, generation int, err error) {
	err = s.Site.Store.View(r.Context(), func(reader store.Reader) error {
		f, generation, err = s.getFamily(r, reader, token)
		return err
	})
	return f, generation, err
}

var errReplayed = errors.New("replayed")

func (s *Server) refresh(r *web.Request, form url.Values) error {
	token := form.Get("refresh_token")
	if token == "" {
		return failure(invalidRequest, "refresh_token is missing")
	}
	f, _, err := s.loadFamily(r, token)
	if err != nil {
		return err
	}
	client, err := s.authenticate(r, form, f.Client)
	if err != nil {
		return err
	}
	sess := s.Sessions.Get(f.Session)
	if client.ID != f.Client || sess == nil {
		return errBadRefreshToken
	}
	srv, status := sess.Resolve(s.Site.Registry.Snapshot(), time.Now())
	if status != session.Active {
		return errBadRefreshToken
	}
	if err := checkResource(r, form, sess); err != nil {
		return err
	}
	if err := s.Possession.Prove(r.Context(), sess.Key, s.Possession.EvidenceOf(r.Request, r.Tenant.Origin), ""); err != nil {
		return err
	}
	if r.Tenant.RequireBoundTokens && sess.Key.Method() == "" {
		return failure(invalidGrant, "this host now issues only bound tokens; start the authorization again, with a DPoP proof or a client certificate")
	}
	// A bundle is still refreshed if one member needs a new login, so that its other members go on working.
	if !sess.IsBundle() && s.NeedsLogin(r.Context(), srv, sess.Human) {
		// A new access token would get another 401. Refusing the refresh makes the client send the person to the browser.
		return failure(invalidGrant, "the person must log in to the server again; start the authorization again")
	}
	f, err = s.rotate(r, token)
	if errors.Is(err, errReplayed) {
		return cmp.Or[error](s.end(r, sess.ID, "refresh_token_replayed"),
			failure(invalidGrant, "the refresh token had been replaced, so its session is revoked; start the authorization again"))
	} else if err != nil {
		return err
	}
	if err := s.Sessions.Touch(r.Context(), r.Tenant, sess); err != nil {
		return err
	}
	return s.writeTokens(r, cmp.Or(s.Sessions.Get(sess.ID), sess), f)
}

// rotate replaces the family's current token. One that was replaced within the
// reuse window leaves the family as it is.
func (s *Server) rotate(r *web.Request, token string) (f *family, err error) {
	err = s.Site.Store.Update(r.Context(), func(tx store.Tx) error {
		var generation int
		f, generation, err = s.getFamily(r, tx, token)
		if err != nil {
			return err
		}
		if behind := f.Generation - generation; behind > 0 {
			if behind > len(f.Rotations) || time.Since(f.Rotations[behind-1]) >= s.ReuseWindow {
				return errReplayed
			}
			return nil
		}
		f.Generation++
		f.Rotations = append([]time.Time{time.Now().UTC()}, f.Rotations[:min(len(f.Rotations), recentRotations-1)]...)
		return s.putFamily(r, tx, f)
	})
	return f, err
}
