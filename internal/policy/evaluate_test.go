package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestTheZeroValuesDeny(t *testing.T) {
	var none ServerPolicy
	req := call(alice, "get_a")
	for name, r := range map[string]Result{"result": {}, "evaluate": none.Evaluate(req, nil), "preview": none.Preview(req)} {
		if r.Outcome != Deny {
			t.Errorf("%s: %s", name, r.Outcome)
		}
	}
}

func TestEvaluateAndPreview(t *testing.T) {
	rule := func(condition string, action model.Action) *model.Rule {
		return &model.Rule{Host: "acme", Name: "r-" + string(action), Action: action, Cedar: "forbid (principal, action, resource) when { " + condition + " };"}
	}
	force := func(expression string) *model.DataPolicy {
		return &model.DataPolicy{Host: "acme", Name: "d", ForceArguments: map[string]string{"n": expression}}
	}
	type objects = []model.Object
	const large = `context.arguments.n > 5`
	for name, tc := range map[string]struct {
		declared objects
		// The outcomes with no arguments known, with n = 1 and with n = 9.
		preview, small, large string
	}{
		"a grant alone":     {nil, "allow", "allow", "allow"},
		"an invariant":      {objects{&model.Invariant{Host: "acme", Name: "i", Tools: []string{"get_*"}}}, "invariant_violated", "invariant_violated", "invariant_violated"},
		"an override":       {objects{&model.ToolOverride{Tool: "get_a", RequireApproval: true}}, "needs_approval", "needs_approval", "needs_approval"},
		"a rule on anyone":  {objects{rule(`true`, model.Deny)}, "rule_denied", "rule_denied", "rule_denied"},
		"a rule on no one":  {objects{rule(`false && `+large, model.Deny)}, "allow", "allow", "allow"},
		"a rule on n":       {objects{rule(large, model.Deny)}, "depends arguments.n", "allow", "rule_denied"},
		"approval over n":   {objects{rule(large, model.RequireApproval)}, "depends arguments.n", "allow", "needs_approval"},
		"approval always":   {objects{rule(`true`, model.RequireApproval)}, "needs_approval", "needs_approval", "needs_approval"},
		"approval, or less": {objects{rule(`true`, model.RequireApproval), rule(large, model.Deny)}, "depends arguments.n", "needs_approval", "rule_denied"},
		"a rule that fails": {objects{rule(`principal.missing`, model.RequireApproval)}, "rule_denied", "rule_denied", "rule_denied"},
		"the clock":         {objects{rule(`context.hour == 0`, model.Deny)}, "depends time", "rule_denied", "rule_denied"},
		"forced to pass":    {objects{force(`1`), rule(large, model.Deny)}, "allow", "allow", "allow"},
		"forced to fail":    {objects{force(`9`), rule(large, model.Deny)}, "rule_denied", "rule_denied", "rule_denied"},
		"forcing fails":     {objects{force(`principal.missing`)}, "data_policy_failed", "data_policy_failed", "data_policy_failed"},
		"forced from n":     {objects{force(`context.arguments.n + 1`)}, "depends arguments.n", "allow", "allow"},
		"a schema":          {objects{&model.Server{ValidateArguments: true}}, "depends schema", "allow", "invalid_arguments"},
	} {
		t.Run(name, func(t *testing.T) {
			srv, req := compileServer(t, append(tc.declared, &model.Grant{})...), call(alice, "get_a")
			req.Tool.Text = `{"inputSchema":{"properties":{"n":{"maximum":5}}}}`
			word := func(r Result) string {
				if r.Outcome == Deny {
					return string(r.Reason)
				}
				return strings.Join(append([]string{r.Outcome.String()}, r.DependsOn...), " ")
			}
			got := []string{word(srv.Preview(req)), word(srv.Evaluate(req, []byte(`{"n":1}`))), word(srv.Evaluate(req, []byte(`{"n":9}`)))}
			if want := []string{tc.preview, tc.small, tc.large}; fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestAPreviewOfReadingAnyResource(t *testing.T) {
	for cedar, want := range map[string]Outcome{
		`permit (principal, action, resource == Resource::"file:///a");`: Depends,
		`forbid (principal, action, resource == Resource::"file:///a");`: Depends,
		`forbid (principal, action == Action::"read", resource);`:        Deny,
	} {
		srv := compileServer(t, &model.Grant{}, &model.Rule{Host: "acme", Name: "r", Cedar: cedar})
		if got := srv.Preview(call(alice, "resources/read")).Outcome; got != want {
			t.Errorf("%s: %s", cedar, got)
		}
	}
}

func TestARuleOnAnyAgentOfAChainBindsItsPreview(t *testing.T) {
	srv := compileServer(t, &model.Grant{}, &model.Rule{Host: "acme", Name: "r", Cedar: `forbid (principal, action, resource) when { context.agent == "planner" };`})
	for via, want := range map[string]Outcome{"planner": Deny, "other": Allow} {
		req := call(alice, "get_a")
		req.Via = []string{via}
		if preview, evaluated := srv.Preview(req).Outcome, srv.Evaluate(req, nil).Outcome; preview != want || evaluated != want {
			t.Errorf("via %s: previewed as %s, evaluated as %s", via, preview, evaluated)
		}
	}
}

func TestWhatTimeOutdates(t *testing.T) {
	expiring := func(human string, in time.Duration) []model.Object {
		return []model.Object{&model.Grant{Human: human, ExpiresAt: now.Add(in).Format(time.RFC3339)}}
	}
	rule := func(condition string) *model.Rule {
		return &model.Rule{Host: "acme", Name: "r", Cedar: "forbid (principal, action, resource) when { " + condition + " };"}
	}
	for name, tc := range map[string]struct {
		declared []model.Object
		want     bool
	}{
		"an expiry between":   {expiring(alice.Human, time.Hour), true},
		"an earlier expiry":   {expiring(alice.Human, -time.Hour), false},
		"a later expiry":      {expiring(alice.Human, 2*time.Hour), false},
		"another's expiry":    {expiring("bob@example.com", time.Hour), false},
		"a rule on the hour":  {[]model.Object{rule(`context.hour + 1 > 5`)}, true},
		"the whole context":   {[]model.Object{rule(`{c: context}.c.hour > 5`)}, true},
		"a rule on arguments": {[]model.Object{rule(`context.arguments.hour > 5`)}, false},
	} {
		if got := compileServer(t, tc.declared...).Outdates(&alice, now, now.Add(time.Hour)); got != tc.want {
			t.Errorf("%s: %t", name, got)
		}
	}
}

func TestEvaluateAllocatesNothingWithoutControls(t *testing.T) {
	srv, req := compileServer(t, &model.Grant{}), call(alice, "get_a")
	if n := testing.AllocsPerRun(100, func() { srv.Evaluate(req, nil) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
