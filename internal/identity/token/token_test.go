package token

import (
	"crypto/x509"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

func host(name string, createRevision uint64) *policy.HostPolicy {
	return &policy.HostPolicy{Host: &model.Host{Name: name}, CreateRevision: createRevision, Origin: "https://mcp.example.com"}
}

func service(t *testing.T) *Service {
	t.Helper()
	st, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { st.Close() })
	key, _ := sealed.Parse(sealed.Generate())
	return open(t, st, key)
}

func open(t *testing.T, st store.Store, key *sealed.Key) *Service {
	t.Helper()
	s, err := Open(t.Context(), st, key)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func issue(t *testing.T, s *Service, h *policy.HostPolicy) string {
	t.Helper()
	raw, err := s.Issue(t.Context(), h, &session.Session{ID: "S", Server: "git", Human: "alice@example.com", Agent: "bot"}, time.Now().Add(time.Hour))
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func TestATokenWorksOnItsHostUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, acme := service(t), host("acme", 1)
		raw := issue(t, s, acme)
		claims, err := s.Verify(t.Context(), acme, raw)
		if err != nil || claims.Subject != "alice@example.com" || claims.Actor.Subject != "bot" || claims.Audience[0] != "https://mcp.example.com/mcp/git" {
			t.Fatalf("%+v, %v", claims, err)
		}
		moved := host("acme", 1)
		moved.Origin = "https://new.example.com"
		for name, other := range map[string]*policy.HostPolicy{"another host": host("zed", 1), "declared anew": host("acme", 2), "moved": moved} {
			if _, err := s.Verify(t.Context(), other, raw); !errors.Is(err, ErrInvalid) {
				t.Errorf("%s: %v", name, err)
			}
		}
		if _, err := open(t, s.store, s.key).Verify(t.Context(), acme, raw); err != nil {
			t.Errorf("after a restart: %v", err)
		}
		time.Sleep(time.Hour)
		if _, err := s.Verify(t.Context(), acme, raw); !errors.Is(err, ErrExpired) {
			t.Errorf("after an hour: %v", err)
		}
	})
}

func TestOtherSignaturesAreRefused(t *testing.T) {
	s, acme := service(t), host("acme", 1)
	raw := issue(t, s, acme)
	claims, _ := s.Verify(t.Context(), acme, raw)
	own := s.rings["acme"].keys[0]
	sign := func(method jwt.SigningMethod, typ string, claims jwt.Claims, key any) string {
		token := jwt.NewWithClaims(method, claims)
		token.Header["kid"], token.Header["typ"] = own.ID, typ
		signed, err := token.SignedString(key)
		if err != nil {
			t.Fatal(err)
		}
		return signed
	}
	if _, err := s.Verify(t.Context(), acme, sign(jwt.SigningMethodES256, tokenType, claims, own.private)); err != nil {
		t.Fatalf("the right signature: %v", err)
	}
	public, _ := x509.MarshalPKIXPublicKey(&own.private.PublicKey)
	parts, others := strings.Split(raw, "."), strings.Split(issue(t, s, acme), ".")
	for name, bad := range map[string]string{
		"none":          sign(jwt.SigningMethodNone, tokenType, claims, jwt.UnsafeAllowNoneSignatureType),
		"hmac":          sign(jwt.SigningMethodHS256, tokenType, claims, public),
		"another type":  sign(jwt.SigningMethodES256, "JWT", claims, own.private),
		"no expiry":     sign(jwt.SigningMethodES256, tokenType, jwt.MapClaims{"iss": acme.Origin}, own.private),
		"other payload": parts[0] + "." + others[1] + "." + parts[2],
		"empty":         "",
	} {
		if _, err := s.Verify(t.Context(), acme, bad); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
