package provider

import (
	"net/http"
	"net/http/httputil"
	"strings"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func grantWith(attributes string) string {
	return `
		resource "mcpgate_grant" "alice" {` + grantIdentity + `
			max_trust = "low"
			` + attributes + `
		}`
}

func TestWarningsComeAsEarlyAsTheyCan(t *testing.T) {
	f := newFixture(t)
	config := f.config(hostAndServer + grantWith(`
		human      = "alice@example.com"
		deny_tools = ["Get_Secret", "drop_*"]`) + `
		resource "mcpgate_tool_override" "typo" {
			host   = mcpgate_host.acme.name
			server = mcpgate_server.tracker.name
			tool   = "merge_pr"
			trust  = "high"
		}`)
	const (
		deny     = `deny_tools: Check deny_tools of grant "acme/tracker/alice": "Get_Secret" matches no known tool`
		override = `tool: Check tool of tool_override "acme/tracker/merge_pr": "merge_pr" matches no known tool`
	)
	f.test(
		f.warns(config, nil, []string{deny, override}),
		f.warns(config, []string{`"drop_*" matches no known tool`, override}, nil),
	)
}

func TestWarningsAllowForATeamInTheSameRun(t *testing.T) {
	f := newFixture(t)
	const missing = `teams: Check teams of dynamic_mcp "acme": host "acme" has no team "acme-typo"`
	f.test(
		resource.TestStep{Config: f.config(hostAndServer)},
		f.warns(f.config(hostAndServer+grantWith(`team = mcpgate_team.acme.name`)+`
			resource "mcpgate_team" "acme" {
				host    = mcpgate_host.acme.name
				name    = "acme"
				members = ["alice@example.com"]
			}
			resource "mcpgate_dynamic_mcp" "acme" {
				host    = mcpgate_host.acme.name
				enabled = true
				teams   = [mcpgate_team.acme.name, "acme-typo"]
			}`), []string{missing}, []string{missing}),
	)
}

func TestWarningsAllowForANewURLInTheSameRun(t *testing.T) {
	f := newFixture(t)
	moved := daemontest.StartUpstream(t, sample.Options{})
	moved.AddTool("drop_table", "Drop a table.", "Dropped")
	f.test(
		resource.TestStep{Config: f.config(hostAndServer)},
		f.warns(f.config(serverAt(moved.URL)+grantWith(`
			human       = "alice@example.com"
			deny_tools  = ["drop_table"]
			allow_tools = ["fetch_*"]`)), nil, []string{`"fetch_*" matches no known tool`}),
	)
}

func serverAt(url string) string {
	return strings.Replace(hostAndServer, "local.upstream", `"`+url+`"`, 1)
}

// brokenUpstream returns the URL of a server that answers nothing but 503.
func brokenUpstream(t *testing.T) string {
	return daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
}

func TestAServerThatIsDownIsAWarning(t *testing.T) {
	f := newFixture(t)
	f.test(f.warns(f.config(serverAt(brokenUpstream(t))), nil, []string{`of server "acme/tracker"`}))
}

func TestAFailedCheckDoesNotFailThePlan(t *testing.T) {
	f := newFixture(t)
	f.proxy(func(w http.ResponseWriter, r *http.Request, _ http.Handler) bool {
		isLint := strings.HasSuffix(r.URL.Path, "/lint")
		if isLint {
			w.WriteHeader(http.StatusForbidden)
		}
		return isLint
	})
	f.test(f.warns(f.config(hostAndServer+grantWith(`
		human      = "alice@example.com"
		expires_at = "2001-01-01T00:00:00Z"`)), nil, []string{"the grant expired"}))
}

func TestAPlanIsCheckedWithoutItsSecrets(t *testing.T) {
	f := newFixture(t)
	f.proxy(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) bool {
		if dump := must(httputil.DumpRequest(r, true)); strings.Contains(string(dump), "hunter2") {
			t.Errorf("the plan sent the secret to %s", r.URL)
		}
		return false
	})
	// The plan is never applied, so the URL is never dialled.
	f.test(resource.TestStep{
		Config: f.config(hostOnly + `
			resource "mcpgate_server" "tracker" {
				host       = mcpgate_host.acme.name
				name       = "tracker"
				url        = "http://tracker.invalid/mcp"
				headers_wo = { Authorization = "hunter2" }
			}`),
		PlanOnly:           true,
		ExpectNonEmptyPlan: true,
	})
	if got := f.warnings.take(); len(got) == 0 || !strings.Contains(got[0], "in clear") {
		t.Errorf("got %q, want a warning that the headers go in clear", got)
	}
}

func TestWarningsAllowForServersAndPoliciesInTheSameRun(t *testing.T) {
	f := newFixture(t)
	missing := []string{`"typo" matches no server`}
	f.test(
		resource.TestStep{Config: f.config(hostOnly)},
		f.warns(f.config(hostAndServer+control(model.KindApprovalPolicy, "")+control(model.KindRule, `
			cedar           = "`+forbidAll+`"
			servers         = [mcpgate_server.tracker.name, "track*", "typo"]
			action          = "require_approval"
			approval_policy = mcpgate_approval_policy.test.name`)), missing, missing),
	)
}
