package admin_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/lint"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// ciJob returns an issuer named ci with a new key, and the body that trades a token of it.
func (p *platform) ciJob(host string, use model.IssuerUse) (*model.TrustedIssuer, string) {
	p.t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	keys, err := jose.JSONWebKey{Key: public}.MarshalJSON()
	if err != nil {
		p.t.Fatal(err)
	}
	issuer := &model.TrustedIssuer{Host: host, Name: "ci", Use: use, Issuer: "https://ci.example.com", Audience: "admin",
		Claims: map[string]string{"sub": "main"}, JWKS: `{"keys":[` + string(keys) + `]}`}
	token, err := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.MapClaims{"iss": issuer.Issuer, "aud": "admin", "sub": "main", "exp": time.Now().Add(time.Hour).Unix()}).SignedString(private)
	if err != nil {
		p.t.Fatal(err)
	}
	return issuer, encode(adminapi.FederateRequest{Token: model.Secret(token)})
}

func TestABindingThatOutlivesItsIssuerServesOnlyAPlatformAdminsNewOne(t *testing.T) {
	p := startPlatform(t)
	trade := func(body string, want int) string {
		t.Helper()
		status, answer := send(t, p.Daemon, "POST /v1/federate", body, "Authorization", "")
		var credential adminapi.Credential
		if err := json.Unmarshal([]byte(answer), &credential); err != nil || status != want {
			t.Fatalf("%d %s, want %d", status, answer, want)
		}
		return "Bearer " + string(credential.Token)
	}
	wantBackup := func(credential string, want int) {
		t.Helper()
		if status, _ := send(t, p.Daemon, "GET /v1/backup", "", "Authorization", credential); status != want {
			t.Errorf("the job got %d, want %d", status, want)
		}
	}
	first, token := p.ciJob("acme", model.ForAdmins)
	p.Put(first, &model.RoleBinding{Name: "job", Role: model.PlatformAdmin, TrustedIssuers: []string{"acme/ci"}})
	credential := trade(token, http.StatusCreated)
	wantBackup(credential, http.StatusOK)

	p.Delete(model.KindHost.Ref("acme"))
	p.seed()
	wantBackup(credential, http.StatusUnauthorized)
	next, token := p.ciJob("acme", model.ForAgents)
	p.write("host", next, http.StatusCreated)
	trade(token, http.StatusUnauthorized)
	next.Use = model.ForAdmins
	p.write("host", next, http.StatusForbidden)
	p.write("platform", next, http.StatusOK)
	wantBackup(trade(token, http.StatusCreated), http.StatusOK)
	wantBackup(credential, http.StatusUnauthorized)
	next.Use = model.ForAgents
	p.write("host", next, http.StatusForbidden)
}

func TestAStoredSecretIsNotKeptForAnotherPeer(t *testing.T) {
	p := startPlatform(t)
	authority := func() string {
		public, private, _ := ed25519.GenerateKey(nil)
		der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
		if err != nil {
			t.Fatal(err)
		}
		return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	}
	server := func(secret model.Secret, ca, id string) *model.Server {
		return &model.Server{Host: "acme", Name: "tls", URL: "https://tls.example.com", Disabled: true, CACertificates: ca, SPIFFEID: id,
			Headers: map[string]model.Secret{"X-Key": secret}, OAuthClientID: "gate", OAuthClientSecret: secret}
	}
	ca := authority()
	p.write("host", server("hunter2", ca, ""), http.StatusCreated)
	p.write("host", server(model.KeepSecret, ca, ""), http.StatusOK)
	for _, other := range []*model.Server{server(model.KeepSecret, authority(), ""), server(model.KeepSecret, "", ""), server(model.KeepSecret, ca, "spiffe://example.com/x")} {
		status, body := p.as("host", "PUT /v1"+other.Ref().Path(), encode(other), "If-Match", "*")
		if status/100 != 4 || !strings.Contains(body, "headers") || !strings.Contains(body, "oauth_client_secret") {
			t.Errorf("%d %s", status, body)
		}
	}
	// What a read returns cannot be written back as a credential.
	agent := &model.Agent{Host: "acme", Name: "bot", Humans: []string{"a@example.com"}, HasSecret: true}
	if status, body := p.as("host", "PUT /v1"+agent.Ref().Path(), encode(agent), "If-None-Match", "*"); status/100 != 4 || !strings.Contains(body, "one credential") {
		t.Errorf("%d %s", status, body)
	}
}

func TestWarningsAboutAgents(t *testing.T) {
	p := startPlatform(t)
	issuer, _ := p.ciJob("acme", model.ForAgents)
	people, domain := *issuer, *issuer
	people.Name, people.Use, people.AllowedDomains = "people", model.ForHumans, []string{"example.com"}
	domain.Name, domain.Issuer = "domain", "spiffe://example.com"
	p.Put(issuer, &people, &domain, &model.Team{Host: "acme", Name: "temps", Members: []string{"listed@example.com"}, IDPGroups: []string{"temps"}},
		&model.Grant{Host: "acme", Server: "git", Name: "temps", Team: "temps", MaxTrust: model.Low, DenyTools: []string{"get_secret"}})
	agent := func(a model.Agent) model.Object {
		if a.Host, a.Name = "acme", "bot"; a.Humans == nil {
			a.Humans = []string{"Listed@example.com"}
		}
		if a.SPIFFEID == "" {
			a.Subject = "x"
		}
		return &a
	}
	binding := func(id string) model.Object {
		return &model.RoleBinding{Name: "job", Role: model.Viewer, TrustedIssuers: []string{id}}
	}
	withGroups := people
	withGroups.Claims = map[string]string{"groups": "*"}
	unlisted := []string{"other@example.com"}
	for obj, want := range map[model.Object]string{
		agent(model.Agent{TrustedIssuer: "ci"}):                                        "",
		agent(model.Agent{TrustedIssuer: "gone"}):                                      lint.WarnNoSuchIssuer,
		agent(model.Agent{TrustedIssuer: "people"}):                                    lint.WarnNoEffect,
		agent(model.Agent{TrustedIssuer: "ci", Teams: []string{"gone"}}):               lint.WarnNoSuchTeam,
		agent(model.Agent{SPIFFEID: "spiffe://example.com/bot"}):                       "",
		agent(model.Agent{SPIFFEID: "spiffe://other.example.com/bot"}):                 lint.WarnNoTrustDomain,
		agent(model.Agent{TrustedIssuer: "ci", Humans: unlisted}):                      lint.WarnEscapesGroups,
		agent(model.Agent{TrustedIssuer: "ci", Humans: unlisted, DelegatedOnly: true}): "",
		&people:              lint.WarnEscapesGroups,
		&withGroups:          "",
		binding("acme/gone"): lint.WarnNoSuchIssuer,
		binding("acme/ci"):   lint.WarnNoEffect,
	} {
		var codes []string
		for _, w := range p.Put(obj) {
			codes = append(codes, w.Code)
		}
		if !slices.Equal(codes, strings.Fields(want)) {
			t.Errorf("%s: %q, want %q", encode(obj), codes, want)
		}
	}
}
