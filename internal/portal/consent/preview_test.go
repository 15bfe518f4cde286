package consent_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// shown returns what the page says of a tool at high trust, and whether it can be ticked.
func shown(t *testing.T, page *daemontest.Page, tool string) (text string, usable bool) {
	t.Helper()
	for _, row := range page.All(".tool") {
		if box := row.All("input")[0]; box.Attr("value") == tool {
			var parts []string
			for _, part := range row.All(".at-3") {
				parts = append(parts, part.Text())
			}
			return strings.Join(parts, ": "), !box.Has("disabled")
		}
	}
	t.Fatalf("the page has no %s", tool)
	return "", false
}

func TestThePreviewFollowsRules(t *testing.T) {
	const (
		always = `forbid (principal in Team::"platform", action, resource);`
		large  = `forbid (principal in Team::"platform", action, resource) when { context.arguments has n && context.arguments.n > 5 };`
	)
	for name, tc := range map[string]struct {
		rule           model.Rule
		label, outcome string
	}{
		"denies":   {model.Rule{Cedar: always}, "Denied", "rule_denied"},
		"asks":     {model.Rule{Cedar: always, Action: model.RequireApproval}, "Needs approval", "approval_required"},
		"logs":     {model.Rule{Cedar: always, LogOnly: true}, "Allowed", daemontest.Allowed},
		"may deny": {model.Rule{Cedar: large}, "Depends: A call may be refused, depending on the argument n.", daemontest.Allowed},
		"may ask": {
			model.Rule{Cedar: large, Action: model.RequireApproval}, "Depends: A call may need approval, depending on the argument n.", daemontest.Allowed,
		},
		"asks no one": {model.Rule{Cedar: always, Action: model.RequireApproval, ApprovalPolicy: "gone"}, "Denied", "approval_unavailable"},
	} {
		t.Run(name, func(t *testing.T) {
			p := daemontest.StartPortal(t)
			p.SetTeam("platform", "alice")
			tc.rule.Host, tc.rule.Name, tc.rule.Tools = "acme", "r", []string{"delete_repo"}
			p.Put(&tc.rule)
			for person, want := range map[string][2]string{"alice": {tc.label, tc.outcome}, "bob": {"Allowed", daemontest.Allowed}} {
				c := p.Client()
				page := c.Ask(p.SignIn(person))
				if label, usable := shown(t, page, "delete_repo"); label != want[0] || usable == (label == "Denied") {
					t.Errorf("%s is shown %q, usable %t; want %q", person, label, usable, want[0])
				}
				p.WantCall(c.Redeem(page.Allow("3")).Tokens(), "delete_repo", want[1])
			}
		})
	}
}

func TestThePreviewSaysWhenABoundTokenIsMissing(t *testing.T) {
	const notice = "bound to a key"
	for name, require := range map[string]func(*daemontest.Portal){
		"host":  func(p *daemontest.Portal) { p.SetHost(model.Host{RequireBoundTokens: true}) },
		"grant": func(p *daemontest.Portal) { p.SetGrant("alice", model.Grant{RequireBoundTokens: true}) },
	} {
		t.Run(name, func(t *testing.T) {
			p := daemontest.StartPortal(t)
			c, alice := p.Client(), p.SignIn("alice")
			page := c.Ask(alice)
			if strings.Contains(page.Text(), notice) {
				t.Error("the notice is shown where nothing requires a bound token")
			}
			bearer := c.Redeem(page.Allow("3")).Tokens()
			require(p)
			p.WantCall(bearer, "get_issue", "binding_required")
			if label, usable := shown(t, c.Ask(alice).Want(http.StatusOK, notice), "get_issue"); label != "Needs a bound token" || !usable {
				t.Errorf("a client with no key is shown %q, usable %t", label, usable)
			}
			keyed := alice.Get(c.AuthorizeURL("resource", p.GatewayURL+"/mcp/tracker", "dpop_jkt", strings.Repeat("A", 43)))
			if label, _ := shown(t, keyed, "get_issue"); label != "Allowed" || strings.Contains(keyed.Text(), notice) {
				t.Errorf("a client with a key is shown %q", label)
			}
		})
	}
}
