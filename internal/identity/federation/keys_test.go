package federation

import (
	"crypto/ecdsa"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	discoveryURL = issuerURL + "/.well-known/openid-configuration"
	keysURL      = issuerURL + "/keys"
)

// site is a transport that serves pages by URL, with no network.
type site struct {
	pages   map[string]string
	fetches int
}

func (s *site) RoundTrip(r *http.Request) (*http.Response, error) {
	s.fetches++
	w := httptest.NewRecorder()
	page, found := s.pages[r.URL.String()]
	if !found {
		w.WriteHeader(http.StatusNotFound)
	}
	_, err := w.WriteString(page)
	return w.Result(), err
}

func (s *site) verifier() *Verifier {
	return &Verifier{Outbound: &http.Client{Transport: s}, Log: slog.New(slog.DiscardHandler)}
}

// publish replaces the site's key with a new one.
func (s *site) publish(id string) *ecdsa.PrivateKey {
	key := newKey()
	s.pages = map[string]string{keysURL: keysJSON(jose.JSONWebKey{Key: key.Public(), KeyID: id})}
	return key
}

func TestFetch(t *testing.T) {
	keys := trusting(newKey()).Object.JWKS
	config := func(issuer, keys string) string { return fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, issuer, keys) }
	for name, tc := range map[string]struct{ config, keys, want string }{
		"discovery":             {config(issuerURL+"/", keysURL), keys, ""},
		"another issuer":        {config(issuerURL+"/other", keysURL), keys, "another issuer"},
		"keys over plain HTTP":  {config(issuerURL, "http://idp.example.com/keys"), keys, "no https jwks_uri"},
		"a page for people":     {"<html>", keys, "OpenID configuration"},
		"missing keys":          {config(issuerURL, keysURL+"/gone"), keys, "HTTP 404"},
		"keys that aren't JSON": {config(issuerURL, keysURL), "<html>", "not JSON"},
		"too many bytes":        {config(issuerURL, keysURL), keys + strings.Repeat(" ", maxKeysBytes), "bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			s := &site{pages: map[string]string{discoveryURL: tc.config, keysURL: tc.keys}}
			got, err := s.verifier().Fetch(t.Context(), &model.TrustedIssuer{Issuer: issuerURL})
			if tc.want == "" && (err != nil || len(got) != 1) || tc.want != "" && (err == nil || !strings.Contains(err.Error(), tc.want)) {
				t.Errorf("got %d keys, %v", len(got), err)
			}
		})
	}
}

func TestFetchedKeysAreCached(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(site)
		v, issuer := s.verifier(), Issuer{Object: &model.TrustedIssuer{Issuer: issuerURL, Audience: audience, JWKSURL: keysURL}, CreateRevision: 1}
		after := func(d time.Duration, key *ecdsa.PrivateKey, id, words string, fetches int) {
			t.Helper()
			time.Sleep(d)
			s.fetches = 0
			found, err := v.Verify(t.Context(), []Issuer{issuer}, sign(key, members{"kid": id}, nil))
			wantOutcome(t, found, err, words)
			if s.fetches != fetches {
				t.Errorf("%d fetches, want %d", s.fetches, fetches)
			}
		}
		first := s.publish("one")
		after(0, first, "one", "", 1)

		// An unknown key is looked for, but not on every request.
		second := s.publish("two")
		after(10*time.Second, second, "two", "not signed by", 0)
		after(time.Second, second, "two", "", 1)

		// A withdrawn key lasts five minutes.
		third := s.publish("three")
		after(5*time.Minute, second, "two", "", 0)
		after(time.Second, second, "two", "not signed by", 1)

		// Keys outlast an outage by an hour.
		s.pages = nil
		after(time.Hour, third, "three", "", 1)
		after(time.Second, third, "three", ErrUnreachable.Error(), 0)

		// An issuer that is declared anew inherits none.
		fourth := s.publish("four")
		after(time.Minute, fourth, "four", "", 1)
		s.pages = nil
		issuer.CreateRevision++
		after(0, fourth, "four", ErrUnreachable.Error(), 1)
	})
}
