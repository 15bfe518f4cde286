package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/lockfile"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/lint"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func wantAll(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(strings.Join(strings.Fields(got), " "), part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

// trustPlan changes the trust of alice's grant.
func trustPlan(from, to model.Trust) string {
	const grant = `{"host":"acme","server":"git","name":"alice","human":"alice@example.com","max_trust":%q}`
	return fmt.Sprintf(`{"format_version":"1.2","resource_changes":[{"address":"mcpgate_grant.alice","type":"mcpgate_grant",
		"change":{"actions":["update"],"before":`+grant+`,"after":`+grant+`}}]}`, from, to)
}

func TestDiffFailsOnAndReplays(t *testing.T) {
	d, up := start(t)
	token := d.Token("acme", "git", "alice@example.com", "bot", model.High)
	for _, tool := range []string{"create_issue", "create_issue", "get_issue", "delete_repo"} {
		d.Call(up, token, tool)
	}
	for _, c := range []struct {
		from, to model.Trust
		flags    string
		code     int
		want     string
	}{
		{model.Medium, model.High, "", 0, "alice@example.com gains delete_repo (destructive)"},
		{model.Medium, model.High, "--fail-on gain", 3, "gains"},
		{model.Medium, model.High, "--fail-on destructive --format markdown", 3, "`delete_repo`"},
		{model.Low, model.Medium, "--fail-on gain", 3, "create_issue"},
		{model.Low, model.Medium, "--fail-on destructive", 0, "create_issue"},
		{model.Medium, model.Medium, "--fail-on gain", 0, "No change"},
		{model.Medium, model.Low, "--fail-on gain --replay 7d", 0, "2 calls by 1 person would now be refused"},
		{model.Medium, model.High, "--replay 7d", 0, "1 call by 1 person would now be allowed"},
		{model.Medium, model.High, "--replay soon", 2, "--replay"},
	} {
		var out strings.Builder
		if code := Run(t.Context(), "", strings.Fields("diff "+c.flags), strings.NewReader(trustPlan(c.from, c.to)), &out, &out); code != c.code {
			t.Errorf("%+v: exit %d", c, code)
		}
		wantAll(t, out.String(), c.want)
	}
}

func TestExplainAndSuggest(t *testing.T) {
	d, up := start(t)
	d.Put(&model.Team{Host: "acme", Name: "ops", IDPGroups: []string{"sre"}}, &model.Grant{Host: "acme", Server: "git", Name: "ops", Team: "ops", MaxTrust: model.High})
	token := d.Token("acme", "git", "alice@example.com", "bot", model.High)
	d.Call(up, token, "delete_repo")
	d.Call(up, token, "get_issue")
	id := d.Audit("tool=delete_repo")[0].DecisionID
	for line, want := range map[string][]string{
		"explain --human Alice@example.com --tool delete_repo":               {"refused (trust_too_low)", "alice: high trust is needed, and this gives medium"},
		"explain --human bob@example.com --idp-group sre --tool delete_repo": {"allowed", "in team ops"},
		"explain --human alice@example.com --tool Delete_Repo":               {"refused (tool_unknown)"},
		"explain --human alice@example.com --method resources/read":          {"allowed"},
		"explain " + id:                                          {"deny (trust_too_low)", "✗ no grant, on its own"},
		"explain --format json " + id:                            {`"record"`, `"steps"`},
		"explain --tool create_issue":                            {"alice@example.com create_issue write medium trust alice", "anyone in group sre"},
		"explain --human alice@example.com":                      {"get_issue read low trust", "create_issue"},
		"explain --human nobody@example.com":                     {"They can call nothing."},
		"suggest --server acme/git --since 2020-01-01T00:00:00Z": {`allow_tools = ["get_issue"]`, "in the last"},
		"suggest": {`allow_tools = ["get_issue"]`, `max_trust = "low"`, "# Unused grants: # acme/git/ops"},
	} {
		out, _ := run(t, 0, line)
		wantAll(t, out, want...)
	}
	for line, want := range map[string]string{"explain nothing": "has no decision", "explain --tool nope": "case-sensitive"} {
		_, stderr := run(t, 1, line)
		wantAll(t, stderr, want)
	}
}

func TestExplainShowsControls(t *testing.T) {
	d, _ := start(t)
	create := []string{"create_issue"}
	d.Put(&model.Team{Host: "acme", Name: "leads", Members: []string{"lee@example.com"}},
		&model.Grant{Host: "acme", Server: "git", Name: "bob", Human: "bob@example.com", MaxTrust: model.High, AllowResources: []string{"docs/*"}, DenyResources: []string{"*.key"}},
		&model.ToolOverride{Host: "acme", Server: "git", Tool: "delete_repo", RequireApproval: true},
		&model.ApprovalPolicy{Host: "acme", Name: "leads", NamedOnly: true, Teams: []string{"leads"}},
		&model.Entity{Host: "acme", Name: "bob", Type: "Human", EntityID: "bob@example.com", Attributes: `{"limit": 100}`},
		&model.Rule{Host: "acme", Name: "limit", Tools: create, Cedar: "forbid (principal, action, resource) when { context.arguments.n > principal.limit };"},
		&model.Rule{Host: "acme", Name: "large", Tools: create, Action: model.RequireApproval, ApprovalPolicy: "leads",
			Cedar: "forbid (principal, action, resource) when { context.arguments.n > 10 };"},
		&model.SequenceRule{Host: "acme", Name: "no-leak", After: []string{"git/get_*"}, Then: []string{"*/create_*"}},
		&model.RateLimit{Host: "acme", Name: "slow", Calls: 5, Tools: create},
		&model.Guard{Host: "acme", Name: "check", Tier: model.Spot, URL: d.GatewayURL},
		&model.DataPolicy{Host: "acme", Name: "own", Tools: create, ForceArguments: map[string]string{"by": "context.human"}})
	const bob = "explain --human bob@example.com "
	for line, want := range map[string][]string{
		bob + "--tool create_issue": {"allowed, subject to", "rule limit reads the arguments (deny)", "sequence rule no-leak applies for 1h",
			"rate limit slow allows 5 calls in 1m", "guard check (spot)", "data policy own"},
		bob + `--tool create_issue --arguments {"n":1}`:     {"allowed", `"by":"bob@example.com"`, "no rule denies"},
		bob + `--tool create_issue --arguments {"n":11}`:    {"refused until approved", "rule large asks for approval", "leads"},
		bob + `--tool create_issue --arguments {"n":101}`:   {"refused (rule_denied)", "limit"},
		bob + `--tool create_issue --arguments {}`:          {"refused (rule_denied)"},
		bob + "--tool get_issue":                            {"opens the window of sequence rule no-leak"},
		bob + "--tool delete_repo":                          {"refused until approved", "it needs approval, from bob@example.com"},
		bob + "--method resources/read --item docs/a":       {"allowed (granted)"},
		bob + "--method resources/read --item docs/a.key":   {"refused (resource_denied)", "deny_resources"},
		bob + "--method resources/read --item other":        {"refused (resource_not_granted)", "not in its allow_resources"},
		bob + "--format json":                               {`"needs": "approval"`, `"method": "resources/read docs/*"`},
		"explain --tool delete_repo":                        {"high trust and approval"},
		"explain --method resources/read --item docs/a.txt": {"alice@example.com", "bob@example.com"},
	} {
		out, _ := run(t, 0, line)
		wantAll(t, out, want...)
	}
	if out, _ := run(t, 0, "explain --method resources/read --item docs/a.key"); strings.Contains(out, "bob@") || !strings.Contains(out, "alice@") {
		t.Error(out)
	}
	for line, want := range map[string]string{bob + "--item x": "needs --method", "explain --tool get_issue --arguments {}": "pass a subject"} {
		_, stderr := run(t, 2, line)
		wantAll(t, stderr, want)
	}
}

func TestToolsLockAndDiff(t *testing.T) {
	d := daemontest.Start(t, func(c *daemon.Config) { c.CatalogRefresh = 50 * time.Millisecond })
	up := daemontest.StartUpstream(t, sample.Options{Stateless: true})
	server := &model.Server{Host: "acme", Name: "git", URL: up.URL}
	d.Put(&model.Host{Name: "acme", URL: d.GatewayURL}, server, &model.Grant{Host: "acme", Server: "git", Name: "bot", Agent: "bot", MaxTrust: model.High})
	t.Chdir(t.TempDir())
	tools := func(code int, line string) string {
		t.Helper()
		out, stderr := run(t, code, "tools "+line, against(d)...)
		return out + stderr
	}
	wantAll(t, tools(1, "diff"), "no server has pins")
	tools(0, "lock")
	wantAll(t, tools(0, "diff --exit-code"), "Every tool equals its pin.")
	lock, err := lockfile.Read("mcpgate.lock.json")
	if err != nil {
		t.Fatal(err)
	}
	server.PinnedTools = lock.Pins["acme/git"]
	d.Put(server)

	up.AddTool("get_issue", "Read one issue.\u3164\U000e0041", "")
	up.AddTool("get_more", "New.", "")
	daemontest.Eventually(t, "the timer finds the change", func() bool {
		live, err := d.Admin.Policy(t.Context(), adminclient.PolicyQuery{})
		return err == nil && len(live.Tools(server.Ref())) == len(server.PinnedTools)+1
	})
	if got := d.Call(up, d.Token("acme", "git", "a@example.com", "bot", model.High), "get_issue"); got != "tool_changed" {
		t.Error(got)
	}
	drift := []string{"get_issue has changed", `- "description": "Read one issue.",`, `+ "description": "Read one issue.\u3164\udb40\udc41",`, "get_more is new"}
	wantAll(t, tools(3, "diff --exit-code"), drift...)
	if err := os.Rename("mcpgate.lock.json", filepath.Join(t.TempDir(), "gone")); err != nil {
		t.Fatal(err)
	}
	wantAll(t, tools(0, "diff"), drift...)
	if warnings := d.Put(server); !slices.ContainsFunc(warnings, func(p model.Problem) bool { return p.Code == lint.WarnDrift }) {
		t.Errorf("%+v", warnings)
	}
	if err := os.WriteFile("mcpgate.lock.json", []byte("<<<<<<< HEAD\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	wantAll(t, tools(1, "lock"), "merge conflict")
}
