package auth

import (
	"crypto/ed25519"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/federation"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

var ciKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

func acme() *model.Host { return &model.Host{Name: "acme", URL: "https://mcp.example.com"} }

func issuer(name string, edits ...func(*model.TrustedIssuer)) *model.TrustedIssuer {
	keys := must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: ciKey.Public()}}}))
	i := &model.TrustedIssuer{Host: "acme", Name: name, Use: model.ForAdmins, Issuer: "https://ci.example.com", Audience: "admin", JWKS: string(keys)}
	for _, edit := range edits {
		edit(i)
	}
	return i
}

func binding(issuer string) *model.RoleBinding {
	return &model.RoleBinding{Name: issuer, Role: model.HostAdmin, Host: "acme", TrustedIssuers: []string{"acme/" + issuer}}
}

// federate trades a JWT that lasts a minute.
func (f *fixture) federate() (*Job, error) {
	claims := jwt.MapClaims{"iss": "https://ci.example.com", "aud": "admin", "sub": "deploy", "exp": time.Now().Add(time.Minute).Unix()}
	return f.Federate(f.t.Context(), new(federation.Verifier), must(jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims).SignedString(ciKey)))
}

func TestFederate(t *testing.T) {
	type objects = []model.Object
	for name, tc := range map[string]struct {
		policy          objects
		issuer, refusal string
	}{
		"an issuer with a role":     {objects{issuer("a"), binding("a")}, "acme/a", ""},
		"the first that has a role": {objects{issuer("a"), issuer("b"), issuer("c"), binding("c"), binding("b")}, "acme/b", ""},
		"no role":                   {objects{issuer("a")}, "", "has no role"},
		"an issuer for agents":      {objects{issuer("a", func(i *model.TrustedIssuer) { i.Use = "" }), binding("a")}, "", "issuer is unknown"},
		"a disabled issuer":         {objects{issuer("a", func(i *model.TrustedIssuer) { i.Disabled = true }), binding("a")}, "", "issuer is unknown"},
		"another audience":          {objects{issuer("a", func(i *model.TrustedIssuer) { i.Audience = "other" }), binding("a")}, "", "another audience"},
	} {
		run(t, name, func(t *testing.T, f *fixture) {
			f.declare(acme())
			f.declare(tc.policy...)
			switch job, err := f.federate(); {
			case tc.refusal != "":
				if job != nil || err == nil || !strings.Contains(err.Error(), tc.refusal) {
					t.Errorf("got %+v, %v", job, err)
				}
			case err != nil || job.Administrator != rbac.Administrator{Job: "deploy", Issuer: tc.issuer} || job.Can(rbac.ManagePlatform, "", ""):
				t.Errorf("got %+v, %v", job, err)
			}
		})
	}
}

func TestWhatEndsAJobsAccess(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(*fixture)
		lasts  bool
	}{
		"a restart":           {(*fixture).restart, true},
		"its JWT's expiry":    {func(*fixture) { time.Sleep(time.Hour - time.Second) }, true},
		"its own expiry":      {func(*fixture) { time.Sleep(time.Hour) }, false},
		"an unchanged issuer": {func(f *fixture) { f.declare(issuer("ci")) }, true},
		"a change that is undone": {func(f *fixture) {
			f.declare(issuer("ci", func(i *model.TrustedIssuer) { i.Disabled = true }), issuer("ci"))
		}, false},
		"the issuer's deletion": {func(f *fixture) { f.remove(issuer("ci").Ref()) }, false},
		"the role's deletion":   {func(f *fixture) { f.remove(binding("ci").Ref()) }, false},
		"the host's deletion":   {func(f *fixture) { f.remove(acme().Ref()) }, false},
		"another secret key":    {func(f *fixture) { f.key = must(sealed.Parse(sealed.Generate())) }, false},
	} {
		run(t, name, func(t *testing.T, f *fixture) {
			f.declare(acme(), issuer("ci"), binding("ci"))
			credential := string(must(f.federate()).Credential)
			for _, damaged := range []string{credential[:len(credential)-4], credential + "!", credential[len(jobPrefix):], jobPrefix} {
				f.wantKey(damaged, nobody)
			}
			tc.change(f)
			if by, ok := f.Authenticate(credential); (ok && by.Can(rbac.ManageHost, "acme", "")) != tc.lasts {
				t.Errorf("got %+v, %t", by, ok)
			}
		})
	}
}
