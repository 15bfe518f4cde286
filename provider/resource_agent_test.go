package provider

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/config"
	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"
	"github.com/hashicorp/terraform-plugin-testing/terraform"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/hclgen"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	agentSecret = "hunter2-0123456789abcdef0123456789"
	publicKeys  = `{"keys":[{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}]}`
)

// signInAgent asks for a token for Alice with the client-credentials grant.
func (f *fixture) signInAgent() *daemontest.Page {
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {"bot"}, "client_secret": {agentSecret}, "human": {"alice@example.com"}}
	return daemontest.NewBrowser(f.t).With("Content-Type", "application/x-www-form-urlencoded").Do(http.MethodPost, f.daemon.GatewayURL+"/oauth/token", form.Encode())
}

func TestAnAgentGetsATokenAndLosesIt(t *testing.T) {
	f := newFixture(t)
	t.Cleanup(func() { f.daemon.WantNowhere(agentSecret) })
	var token string
	signsIn := func(*terraform.State) error {
		token = f.signInAgent().Want(http.StatusOK).Field("access_token")
		return f.call(token, "get_issue", daemontest.Allowed)
	}
	isLockedOut := func(*terraform.State) error {
		seen := len(f.upstream.Headers())
		status := daemontest.NewAgent(t, f.daemon.GatewayURL+"/mcp/tracker", token).Call("get_issue").Status
		if page := f.signInAgent(); status != http.StatusUnauthorized || page.Status == http.StatusOK || len(f.upstream.Headers()) != seen {
			return fmt.Errorf("the old token got %d, and a request for another %d", status, page.Status)
		}
		return nil
	}
	step := func(agent string, check resource.TestCheckFunc, summary ...string) resource.TestStep {
		if agent != "" {
			agent = `
				resource "mcpgate_agent" "bot" {
					host = mcpgate_host.acme.name
					name = "bot"
					` + agent + "\n}"
		}
		s := f.summarises(f.config(hostAndServer+aliceMayWrite+`
			variable "secret" { ephemeral = true }
			resource "terraform_data" "later" { input = "" }`+agent), summary)
		s.ConfigVariables = config.Variables{"secret": config.StringVariable(agentSecret)}
		if summary == nil {
			s.ConfigPlanChecks.PreApply = nil
		}
		s.ConfigPlanChecks.PreApply = append(s.ConfigPlanChecks.PreApply, planCheck(func() error { return f.nothingHolds("hunter2", "tfplan") }))
		s.Check = all(check, func(*terraform.State) error { return f.nothingHolds("hunter2", "terraform.tfstate") })
		return s
	}
	const alice, bob, keep = "humans = [\"Alice@example.com\"]\n", "humans = [\"bob@example.com\"]\n", `secret_wo = "(keep the stored secret)"`
	f.test(
		step(alice+`secret_wo = "${var.secret}${terraform_data.later.output}"`, all(signsIn, resource.TestCheckResourceAttr("mcpgate_agent.bot", "has_secret", "true"))),
		step(bob+keep, isLockedOut, "changes its humans", "may now act for bob@example.com"),
		step(alice+keep, signsIn, "may now act for alice@example.com"),
		step("", isLockedOut, "is removed"),
	)
}

func TestExportedAgentsAndIssuersAreImportedUnchanged(t *testing.T) {
	f := newFixture(t)
	alice := []string{"alice@example.com"}
	cluster := &model.TrustedIssuer{Host: "acme", Name: "cluster", Issuer: "https://cluster.example.com", Audience: "gate", JWKS: publicKeys, MaxTrust: model.Low}
	f.daemon.Put(
		&model.Host{Name: "acme", URL: f.daemon.GatewayURL},
		&model.Server{Host: "acme", Name: "tracker", URL: f.upstream.URL, TransactionTokens: true, SignTools: true},
		&model.Server{Host: "acme", Name: "app", URL: f.upstream.URL, Protocol: model.Check, Actions: []string{"get_x"}},
		&model.Grant{Host: "acme", Server: "tracker", Name: "bot", Agent: "bot", MaxTrust: model.Low},
		&model.Grant{Host: "acme", Server: "app", Name: "pod", Agent: "pod", MaxTrust: model.Low, RequireBoundTokens: true},
		cluster,
		&model.TrustedIssuer{Host: "acme", Name: "ci", Use: model.ForAdmins, Issuer: "https://ci.example.com", Audience: "admin", JWKS: publicKeys, Claims: map[string]string{"sub": "main"}},
		&model.RoleBinding{Name: "ci", Role: model.Viewer, TrustedIssuers: []string{"acme/ci"}},
		&model.Agent{Host: "acme", Name: "bot", Humans: alice, Secret: agentSecret, SecretVersion: new(int64(2))},
		&model.Agent{Host: "acme", Name: "pod", Humans: alice, TrustedIssuer: "cluster", Subject: "pod:*", DelegatedOnly: true},
	)
	exported := string(hclgen.Export(must(f.daemon.Admin.Policy(t.Context(), adminclient.PolicyQuery{})).Snapshot, false))
	for _, want := range []string{"[mcpgate_trusted_issuer.acme_ci.id]", "mcpgate_trusted_issuer.acme_cluster.name"} {
		if !strings.Contains(exported, want) {
			t.Errorf("no %s in\n%s", want, exported)
		}
	}
	changed := defaulted(new(*cluster))
	changed.Audience = "other"
	update := f.summarises(f.config(strings.NewReplacer(`"gate"`, `"other"`, `"get_x"`, `"get_x", "get_y"`).Replace(exported)),
		[]string{"trusted issuer acme/cluster changes its audience"}, []string{"anyone via agent pod gains get_y"})
	update.Check = holds(f, changed)
	f.test(resource.TestStep{
		Config:           f.config(exported),
		ConfigPlanChecks: resource.ConfigPlanChecks{PreApply: []plancheck.PlanCheck{plancheck.ExpectEmptyPlan()}},
		Check: func(*terraform.State) error {
			return f.call(f.signInAgent().Want(http.StatusOK).Field("access_token"), "get_issue", daemontest.Allowed)
		},
	}, update)
	if err := absent[*model.TrustedIssuer](f, cluster.Ref())(nil); err != nil {
		t.Error(err)
	}
}

func TestAgentValidation(t *testing.T) {
	testValidation(t, "mcpgate_agent", `host = "acme", name = "bot", teams = ["eng"]`, []validation{
		{set: `secret_wo = unknown`},
		{set: `public_key = unknown`},
		{set: `spiffe_id = unknown, teams = unknown`},
		{set: `trusted_issuer = unknown, subject = "x"`},
		{set: `secret_wo = "(keep the stored secret)"`},
		{`disabled = true`, "public_key", "exactly one"},
		{`secret_wo = "` + agentSecret + `", spiffe_id = "spiffe://example.com/bot"`, "public_key", "exactly one"},
		{`trusted_issuer = "ci"`, "subject", "set both"},
		{`secret_wo = "short"`, "", "Invalid secret_wo"},
	})
}

func TestTrustedIssuerValidation(t *testing.T) {
	testValidation(t, "mcpgate_trusted_issuer", `host = "acme", name = "ci", issuer = "https://ci.example.com", audience = "gate"`, []validation{
		{set: `issuer = unknown, ca_certificates = unknown, use = "admins", claims = { sub = unknown }`},
		{set: `issuer = "kubernetes", jwks = unknown`},
		{`use = "admins"`, "claims", "require a claim"},
		{`use = "humans"`, "allowed_domains", "set both"},
		{`issuer = "spiffe://example.com"`, "jwks", "needs its bundle"},
	})
}
