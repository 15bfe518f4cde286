package review

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/screen"
)

// addControls goes on from a decision that allows. What rests on history or on
// an outside service cannot be told here, and is listed as a condition.
func (e *Explanation) addControls(x explainer, arguments []byte) {
	host, called := x.srv.Tenant, x.srv.Called(x.req, x.decision.Effect)
	pass := func(format string, args ...any) {
		e.Steps = append(e.Steps, Step{Passed: true, Text: fmt.Sprintf(format, args...)})
	}
	condition := func(format string, args ...any) { e.Conditions = append(e.Conditions, fmt.Sprintf(format, args...)) }

	gate, policies := x.decision.Gate, []string(nil)
	if gate != policy.NoGate {
		policies = host.ApprovalPoliciesFor(called, nil)
	}
	if len(arguments) > 0 {
		r := screen.Call(&x.srv, x.req, x.decision, arguments)
		if e.Rules = r.Rules; r.Refusal != "" {
			e.refuse(r.Refusal, r.Sentence)
			return
		}
		for _, rule := range r.Approvals {
			gate, policies = policy.Approval, append(policies, host.ApprovalPoliciesFor(called, []string{rule.ApprovalPolicy})...)
			pass("rule %s asks for approval of these arguments", rule.Name)
		}
		if len(r.Forced) > 0 {
			pass("the server gets the arguments %s", r.Arguments)
		}
		pass("no rule denies these arguments%s", map[bool]string{true: "; only logged: " + strings.Join(r.Logged, ", ")}[r.Logged != nil])
	} else {
		if x.srv.ValidateArguments && called.Tool != "" {
			condition("the arguments must fit the tool's input schema")
		}
		for _, rule := range policy.Selecting[*model.CompiledRule](host, &x.req.Subject, called) {
			condition("rule %s reads the arguments (%s)", rule.Name, map[bool]string{true: "log_only", false: string(rule.Action)}[rule.LogOnly])
		}
	}
	for r := range policy.ControlsOf[*model.SequenceRule](host) {
		if r.Restricts(called) {
			condition("sequence rule %s applies for %s after some other calls (%s)", r.Name, r.Window, r.Action)
		}
		if r.Starts(called) {
			condition("the call opens the window of sequence rule %s, for %s", r.Name, r.Window)
		}
	}
	for _, l := range policy.Selecting[*model.RateLimit](host, &x.req.Subject, called) {
		condition("rate limit %s allows %s in %s", l.Name, count(l.Calls, "call", "calls"), l.Window)
	}
	for _, g := range host.GuardsFor(called) {
		condition("guard %s (%s) is asked", g.Name, g.Tier)
	}
	for _, d := range host.DataRulesFor(&x.req.Subject, called, false) {
		condition("data policy %s applies", d.Name)
	}
	if gate == policy.NoGate {
		return
	}
	slices.Sort(policies)
	if terms, err := host.ApprovalTerms(slices.Compact(policies)); err != nil {
		e.refuse(policy.ApprovalUnavailable, err.Error()+".")
	} else {
		e.refuse(policy.ApprovalRequired, fmt.Sprintf("it needs %s, from %s.", gate, terms.Describe(cmp.Or(x.req.Human, "the session's human"))))
	}
}

func (e *Explanation) refuse(reason policy.Reason, sentence string) {
	e.Allowed, e.Reason, e.Message = false, reason, sentence
	e.Steps = append(e.Steps, Step{Text: strings.TrimSuffix(sentence, ".")})
}
