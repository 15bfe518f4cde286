package e2e

import (
	"maps"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestPagesShowWhatRulesDo(t *testing.T) {
	t.Parallel()
	p, b := daemontest.StartPortal(t), openBrowser(t)
	p.Config.ConsoleURL = p.AdminURL
	p.Restart()
	p.SetTeam("platform", "alice")
	const always = `forbid (principal in Team::"platform", action, resource);`
	p.Put(
		&model.Grant{Host: "acme", Server: "tracker", Name: "bound", Team: "platform", MaxTrust: model.High, RequireBoundTokens: true},
		&model.Grant{Host: "acme", Server: "tracker", Name: "alice", Human: "alice@example.com", MaxTrust: model.High, AllowTools: []string{"*_issue", "merge_*", "delete_*"}},
		&model.Rule{Host: "acme", Name: "never", Tools: []string{"delete_repo"}, Cedar: always},
		&model.Rule{Host: "acme", Name: "ask", Tools: []string{"merge_*"}, Cedar: always, Action: model.RequireApproval},
		&model.Rule{Host: "acme", Name: "short", Tools: []string{"create_issue"}, Cedar: `forbid (principal, action, resource) when { context.arguments.priority > 2 };`},
	)

	p.IdP.SignInAs(daemontest.Verified("alice@example.com"))
	b.open(p.Client().AuthorizeURL("resource", p.GatewayURL+"/mcp/tracker"))
	b.submit(`form[action="/signin/corp"] button`)
	const note = "depending on the argument priority"
	if strings.Contains(b.text(), note) {
		t.Error("the note of a tool shows at a level that denies it")
	}
	b.slideTo(model.High)
	b.wantText(note, "bound to a key", "6 of 7 usable")
	want := map[string]string{
		"get_issue": "Allowed", "create_issue": "Depends", "merge_pull_request": "Needs approval", "delete_repo": "Denied",
		"get_secret": "Needs a bound token", "list_issues": "Needs a bound token", "grant_access": "Needs a bound token",
	}
	if got := b.badges(); !maps.Equal(got, want) {
		t.Errorf("the badges are %v", got)
	}
	b.inspect("trust-rules")

	refused, _ := p.Agent(t, "alice").Call("delete_repo").Failure()
	b.open(p.AdminURL)
	b.fill("#credential", daemontest.AdminToken)
	b.submit("main button")
	b.wantText("a rule decides each call")
	b.inspect("console-access-rules")
	b.open(p.AdminURL + "/console/audit/" + refused.Data.DecisionID)
	b.submit(`a[href*="/access/why"]`)
	b.wantText("Refused for alice@example.com", `rule "never" forbids this call`, "a recorded call")
	b.inspect("console-why-recorded")
}
