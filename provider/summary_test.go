package provider

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// summarises is a step whose plan gives exactly one summary for each list of phrases.
func (f *fixture) summarises(config string, want ...[]string) resource.TestStep {
	return resource.TestStep{
		PreConfig: func() { f.warnings.takeEffects() },
		Config:    config,
		ConfigPlanChecks: resource.ConfigPlanChecks{PreApply: []plancheck.PlanCheck{planCheck(func() error {
			got := f.warnings.takeEffects()
			missing := func(phrases []string) bool {
				return !slices.ContainsFunc(got, func(line string) bool {
					return !slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(line, phrase) })
				})
			}
			if len(got) != len(want) || slices.ContainsFunc(want, missing) {
				return fmt.Errorf("the plan summarised %q, want %q", got, want)
			}
			return nil
		})}},
	}
}

func teamOf(members string) string {
	return `
		resource "mcpgate_team" "crew" {
			host    = mcpgate_host.acme.name
			name    = "crew"
			members = ` + members + `
		}`
}

func grantTo(name, attributes string) string {
	return fmt.Sprintf(`
		resource "mcpgate_grant" %[1]q {
			host   = mcpgate_host.acme.name
			server = mcpgate_server.tracker.name
			name   = %[1]q
			%[2]s
		}`, name, strings.ReplaceAll(attributes, "; ", "\n"))
}

func overrideOf(tool, attributes string) string {
	return fmt.Sprintf(`
		resource "mcpgate_tool_override" "test" {
			host   = mcpgate_host.acme.name
			server = mcpgate_server.tracker.name
			tool   = %q
			%s
		}`, tool, attributes)
}

func TestAPlanSummarisesEachChange(t *testing.T) {
	f := newFixture(t)
	alone, both := hostAndServer+teamOf(`["alice@example.com"]`), hostAndServer+teamOf(`["alice@example.com", "bob@example.com"]`)
	low, high := grantTo("crew", `team = mcpgate_team.crew.name; max_trust = "low"`), grantTo("crew", `team = mcpgate_team.crew.name; max_trust = "high"`)
	f.test(
		f.summarises(f.config(hostAndServer)),
		f.summarises(f.config(alone+low), []string{`creating team "acme/crew"`}, []string{`creating grant "acme/tracker/crew"`, "gain", "get_issue"}),
		f.summarises(f.config(alone+high), []string{`changing grant "acme/tracker/crew"`, "gain", "delete_repo"}),
		f.summarises(f.config(both+high), []string{`changing team "acme/crew"`, "bob@example.com", "gain"}),
		f.summarises(f.config(both+high+overrideOf("delete_repo", "disabled = true")), []string{"creating tool_override", "lose", "delete_repo"}),
		f.summarises(f.config(both+high+overrideOf("get_secret", "disabled = true")), []string{"replacing tool_override", "gain", "lose"}),
		f.summarises(f.config(both+overrideOf("get_secret", "disabled = true")), []string{"destroying grant", "lose", "delete_repo"}),
	)
}

func TestUnknownValuesAreUndetermined(t *testing.T) {
	f := newFixture(t)
	f.test(
		resource.TestStep{Config: f.config(hostAndServer)},
		f.summarises(f.config(hostAndServer+teamOf(`[terraform_data.who.output]`)+grantTo("crew", `team = mcpgate_team.crew.name; max_trust = "low"`)+`
			resource "terraform_data" "who" { input = "alice@example.com" }`),
			[]string{`team "acme/crew": Undetermined: members`}, []string{`grant "acme/tracker/crew": Undetermined`, `depends on team "acme/crew"`}),
	)
}

// withSummary sets plan_summary in a configuration's provider block.
func withSummary(config string, on bool) string {
	return strings.Replace(config, `provider "mcpgate" {`, fmt.Sprintf("provider \"mcpgate\" {\nplan_summary = %t", on), 1)
}

func TestSummariesCanBeTurnedOff(t *testing.T) {
	f := newSerialFixture(t)
	t.Setenv("MCPGATE_PLAN_SUMMARY", "false")
	f.proxy(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) bool {
		if strings.HasSuffix(r.URL.Path, "/preview") {
			t.Error("with no summary and no invariant, the plan had nothing to ask")
		}
		return false
	})
	f.test(f.summarises(f.config(hostAndServer + aliceMayWrite)))
}

func TestPlanSummarySetting(t *testing.T) {
	for _, row := range []struct {
		env       string
		set       *bool
		on, valid bool
	}{{"", nil, true, true}, {"0", nil, false, true}, {"false", new(true), true, true}, {"", new(false), false, true}, {"nope", nil, false, false}} {
		t.Setenv("MCPGATE_PLAN_SUMMARY", row.env)
		if on, err := (&settings{PlanSummary: row.set}).planSummary(); on != row.on || (err == nil) != row.valid {
			t.Errorf("%+v: got %t, %v", row, on, err)
		}
	}
}

func TestALargePlanCostsLittle(t *testing.T) {
	f := newFixture(t)
	const grants = 2000
	f.daemon.Put(&model.Host{Name: "acme", URL: f.daemon.GatewayURL}, defaulted(&model.Server{Host: "acme", Name: "tracker", URL: f.upstream.URL}),
		&model.Invariant{Host: "acme", Name: "careful", Effects: []model.Effect{model.Destructive}})
	var sent atomic.Int64
	f.proxy(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) bool {
		if strings.HasSuffix(r.URL.Path, "/preview") {
			sent.Add(r.ContentLength)
		}
		return false
	})
	r := f.configuredRun()
	for i := range grants {
		g := &model.Grant{Host: "acme", Server: "tracker", Name: fmt.Sprint("g", i), Team: fmt.Sprint("t", i), MaxTrust: model.Low}
		own := []change{{ref: g.Ref(), after: g}}
		r.expect(own[0])
		if diags := r.checkInvariants(t.Context(), own); len(diags) > 0 {
			t.Fatal(diags)
		}
		if diags := r.summarise(t.Context(), own); (len(diags) == 1) != (i <= maxSummaries) {
			t.Fatalf("change %d was summarised as %v", i, diags)
		}
	}
	if each := sent.Load() / grants; each == 0 || each > 400 {
		t.Errorf("the previews took %d bytes for each grant, want about one object's worth", each)
	}
}

// configuredRun returns a run that is connected to the fixture's endpoint.
func (f *fixture) configuredRun() *run {
	r := newRun()
	r.client, r.planSummary = must(adminclient.New(adminclient.Config{Endpoint: f.endpoint, Token: daemontest.AdminToken})), true
	return r
}
