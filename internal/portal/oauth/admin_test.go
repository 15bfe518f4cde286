package oauth_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const adminAudience = "https://admin.example.com"

func (g gate) adminWith(token string) *adminclient.Client {
	return must(adminclient.New(adminclient.Config{Endpoint: g.AdminURL, Token: token}))
}

func (g gate) wantNoAdmin(token, words string) {
	g.t.Helper()
	if _, err := g.adminWith(token).Whoami(g.t.Context()); !adminapi.Is(err, adminapi.Unauthorized) || !strings.Contains(err.Error(), words) {
		g.t.Errorf("got %v, want %q", err, words)
	}
}

// trade returns the credential that the admin API gives for a JWT.
func (g gate) trade(token string) string {
	g.t.Helper()
	body := string(must(json.Marshal(adminapi.FederateRequest{Token: model.Secret(token)})))
	page := daemontest.NewBrowser(g.t).With("Content-Type", "application/json").Do(http.MethodPost, g.AdminURL+"/v1/federate", body)
	return page.Want(http.StatusCreated).Field("token")
}

func forAdmins(actions issuer, name string) *model.TrustedIssuer {
	return actions.declaration(name, model.TrustedIssuer{Use: model.ForAdmins, Audience: adminAudience, Claims: map[string]string{"repository": "example/policy", "run_number": "12345678"}})
}

func TestACIJobAsAdministrator(t *testing.T) {
	t.Parallel()
	g, actions := start(t), startIssuer(t)
	ci, job := forAdmins(actions, "ci"), edited(workflow, jwt.MapClaims{"aud": adminAudience})
	g.Put(ci)
	g.wantNoAdmin(actions.jwt(job), "has no role")
	binding := &model.RoleBinding{Name: "ci", Role: model.HostAdmin, Host: "acme", TrustedIssuers: []string{"acme/ci"}}
	g.Put(binding)

	admin := g.adminWith(actions.jwt(job))
	write := func(obj model.Object, permitted bool) {
		t.Helper()
		if _, err := admin.Replace(t.Context(), obj); permitted && err != nil || !permitted && !adminapi.Is(err, adminapi.Forbidden) {
			t.Errorf("writing %s: %v", obj.Ref(), err)
		}
	}
	team := &model.Team{Host: "acme", Name: "ops", Members: []string{alice}}
	write(team, true)
	if !slices.ContainsFunc(g.Audit("event=admin"), func(r audit.Record) bool {
		return r.Actor == "job:acme/ci:repo:example/policy:ref:refs/heads/main" && r.Target == "acme/ops"
	}) {
		t.Error("the audit log does not name the job")
	}
	write(&model.Host{Name: "other", URL: "https://other.example.com"}, false)
	write(actions.declaration("mine", model.TrustedIssuer{}), true)
	write(forAdmins(actions, "mine"), false)
	write(forAdmins(actions, "new"), false)
	write(actions.declaration("ci", model.TrustedIssuer{}), false)
	if err := admin.Delete(t.Context(), ci.Ref(), "*"); !adminapi.Is(err, adminapi.Forbidden) {
		t.Errorf("deleting its own issuer: %v", err)
	}

	// A binding to an issuer for agents gives nothing.
	g.Put(&model.RoleBinding{Name: "mine", Role: model.PlatformAdmin, TrustedIssuers: []string{"acme/mine"}})
	g.wantNoAdmin(actions.jwt(workflow), "another audience")
	g.wantNoAdmin(actions.jwt(job, jwt.MapClaims{"repository": "example/fork"}), "claim repository")
	g.wantNoAdmin(actions.jwt(job, jwt.MapClaims{"iss": "https://other.example.com"}), "issuer is unknown")
	g.wantNoAdmin(sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, nil, actions.claims(job)), "not signed by")

	// A change to the issuer ends its credentials, and the client gets another.
	traded := g.trade(actions.jwt(job))
	must(g.adminWith(traded).Whoami(t.Context()))
	g.wantNoAdmin(traded[:len(traded)-8], "missing or wrong")
	ci.Claims["ref"] = "refs/heads/main"
	g.Put(ci)
	g.wantNoAdmin(traded, "missing or wrong")
	write(team, true)
	g.WantNowhere(traded)

	g.Delete(binding.Ref())
	write(team, false)
}

func TestAdminAndAgentCredentialsDoNotCross(t *testing.T) {
	t.Parallel()
	g, actions := start(t), startIssuer(t)
	ci, job := forAdmins(actions, "ci"), edited(workflow, person, jwt.MapClaims{"aud": adminAudience})
	g.Put(ci, &model.RoleBinding{Name: "ci", Role: model.PlatformAdmin, TrustedIssuers: []string{"acme/ci"}})
	g.declare("job")
	g.wantNoAdmin(g.login("job").token(), "issuer is unknown")
	g.wantNoAdmin(secretOf("job"), "missing or wrong")
	g.call(g.trade(actions.jwt(job)), "get_issue", "invalid_token")
	g.call(actions.jwt(job), "get_issue", "invalid_token")
	g.setAgent("release", model.Agent{TrustedIssuer: "ci", Subject: "repo:*"})
	g.exchange(actions.jwt(job)).refused("invalid_request", "issuer is unknown")

	// Not even where another issuer accepts the same token, and the keys of the one for admins cannot be read.
	for _, keys := range []string{"/keys", "/gone"} {
		ci.JWKSURL = actions.url + keys
		g.Put(ci, actions.declaration("same", model.TrustedIssuer{Audience: adminAudience}))
		g.setAgent("release", model.Agent{TrustedIssuer: "same", Subject: "repo:*"})
		g.exchange(actions.jwt(job)).refused("invalid_request", "admin credential")
		g.assert(actions.jwt(job)).refused("invalid_client", "admin credential")
		g.exchange(actions.jwt(job, jwt.MapClaims{"repository": "example/app"})).token()

		g.Put(actions.declaration("same", model.TrustedIssuer{Audience: adminAudience, Use: model.ForHumans, AllowedDomains: []string{"example.com"}}))
		g.exchange(actions.jwt(job), as("job")...).refused("invalid_request", "admin credential")
	}
}
