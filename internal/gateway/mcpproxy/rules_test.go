package mcpproxy_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// ask makes a request, and checks that it reached the server exactly if it was allowed.
func ask(t *testing.T, up *daemontest.Scripted, agent daemontest.Agent, method, params, want string) {
	t.Helper()
	got := agent.Request(method, params).Outcome()
	if received := len(up.Take()); got != want || (received == 1) != (want == allowed) {
		t.Errorf("%s %s: got %s, want %s; the upstream received %d", method, params, got, want, received)
	}
}

func creating(arguments string) string {
	return `{"name":"create_issue","arguments":` + arguments + `}`
}

func TestRulesReadArgumentsAndRelationships(t *testing.T) {
	gate, up, alice := scripted(t)
	manager := &model.Entity{Host: "acme", Name: "alice", Type: "Human", EntityID: "Alice@example.com", Attributes: `{"limit":5000}`, Relationships: map[string][]string{"manages": {"Department::42"}}}
	gate.Put(manager, &model.Rule{
		Host: "acme", Name: "limit", Tools: []string{"create_*"}, EntityArguments: map[string]string{"dept": "Department"},
		Cedar: `permit (principal, action, resource) when { principal.manages.contains(context.entities.dept) && context.arguments.amount <= principal.limit };`,
	})
	for arguments, want := range map[string]string{
		`{"dept":42,"amount":5000.00}`: allowed, `{"dept":42,"amount":5000.0000000000000001}`: "rule_denied", `{"dept":7,"amount":1}`: "rule_denied",
		`{"dept":42}`: "rule_denied", `{"dept":42,"amount":"1"}`: "rule_denied", `{"dept":42,"amount":1,"Amount":9999}`: "rule_denied", `"hush-hush"`: "rule_denied",
		`{"dept":42,"amount":"hush-hush"}`: "rule_denied",
	} {
		ask(t, up, alice, "tools/call", creating(arguments), want)
	}
	fine := creating(`{"dept":42,"amount":1}`)
	ask(t, up, alice, "tools/call", `{"name":"get_issue"}`, allowed)
	ask(t, up, gate.Agent(t, "bob"), "tools/call", fine, "rule_denied")
	gate.Restart()
	ask(t, up, alice, "tools/call", fine, allowed)
	gate.SetGrant("alice", readOnly)
	ask(t, up, alice, "tools/call", fine, "side_effect_not_allowed") // a permit grants nothing
	gate.SetGrant("alice", model.Grant{})
	gate.Delete(manager.Ref())
	ask(t, up, alice, "tools/call", fine, "rule_denied")
	if r := gate.Audit("event=call&reason=rule_denied")[0]; !slices.Equal(r.Rules, []string{"rule/limit"}) || r.Arguments != nil {
		t.Errorf("got %+v, want the rule and no arguments", r)
	}
	gate.WantNowhere("hush-hush")
}

func TestLogOnlyRuleIsRecordedAndNotEnforced(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.Put(&model.Rule{Host: "acme", Name: "trial", LogOnly: true, Cedar: `forbid (principal, action, resource) when { context.arguments.n > 1 };`})
	for _, arguments := range []string{`{"n":1}`, `{"n":2}`, `{}`} {
		ask(t, up, alice, "tools/call", creating(arguments), allowed)
	}
	logged := ""
	for _, r := range gate.Audit("event=call&tool=create_issue") {
		logged += strings.Join(r.Logged, "")
	}
	if logged != "rule/trialrule/trial" {
		t.Errorf("logged %q", logged)
	}
}

func TestArgumentsAreValidatedOnRequest(t *testing.T) {
	gate, up, alice := scripted(t)
	up.SetTools(`[{"name":"create_issue","inputSchema":{"required":["n"],"properties":{"n":{"maximum":5}}}}]`)
	gate.SetServer(model.Server{})
	ask(t, up, alice, "tools/call", creating(`{"n":6}`), allowed)
	gate.SetServer(model.Server{ValidateArguments: true})
	for arguments, want := range map[string]string{`{"n":5}`: allowed, `{"n":6}`: "invalid_arguments", `null`: "invalid_arguments"} {
		ask(t, up, alice, "tools/call", creating(arguments), want)
	}
}

func TestGrantsLimitResourcesAndPrompts(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetGrant("alice", model.Grant{AllowResources: []string{"m://a/*"}, DenyResources: []string{"m://a/secret"}, AllowPrompts: []string{"p*"}, DenyPrompts: []string{"private"}})
	gate.Put(&model.Rule{Host: "acme", Name: "no", Cedar: `forbid (principal, action, resource) when { resource in [Resource::"m://a/ruled", Prompt::"pruled"] };`})
	for _, use := range [][2]string{
		{"resources/read", `{"uri":%q}`}, {"resources/subscribe", `{"uri":%q}`}, {"completion/complete", `{"ref":{"type":"ref/resource","uri":%q}}`},
		{"subscriptions/listen", `{"notifications":{"resourceSubscriptions":["m://a/1",%q]}}`},
	} {
		for uri, want := range map[string]string{"m://a/1": allowed, "m://b/1": "resource_not_granted", "m://a/secret": "resource_denied", "m://a/ruled": "rule_denied"} {
			ask(t, up, alice, use[0], fmt.Sprintf(use[1], uri), want)
		}
	}
	for name, want := range map[string]string{"plan": allowed, "other": "prompt_not_granted", "private": "prompt_denied", "pruled": "rule_denied"} {
		ask(t, up, alice, "prompts/get", fmt.Sprintf(`{"name":%q}`, name), want)
		ask(t, up, alice, "completion/complete", fmt.Sprintf(`{"ref":{"type":"ref/prompt","name":%q}}`, name), want)
	}
	ask(t, up, alice, "completion/complete", `{"ref":{"uri":["m://b/1"]}}`, "invalid_request")
	ask(t, up, alice, "resources/read", `{"uri":"m://a/1","URI":"m://b/1"}`, "invalid_request")

	for method, tc := range map[string][2]string{
		"resources/list":           {`{"resources":[{"uri":"m://a/1"}%s]}`, `,{"uri":"m://a/secret"},{"uri":"m://b/1"},{}`},
		"resources/templates/list": {`{"resourceTemplates":[{"uriTemplate":"m://a/{n}"}%s]}`, `,{"uriTemplate":"m://b/{n}"}`},
		"prompts/list":             {`{"prompts":[{"name":"plan"}%s]}`, `,{"name":"private"},{"name":"other"}`},
		"resources/read":           {`{"contents":[{"uri":"m://a/1","text":"a"}%s]}`, `,{"uri":"m://a/secret","text":"b"}`},
	} {
		up.Script(answering(fmt.Sprintf(tc[0], tc[1])))
		wantText(t, alice.Request(method, `{"uri":"m://a/"}`), response(fmt.Sprintf(tc[0], "")))
	}
}

// Allocations are counted over the whole process, so this test is not parallel.
func TestUndeclaredControlsReadNeitherArgumentsNorReplies(t *testing.T) {
	const entries = 3000
	up := daemontest.StartScripted(t)
	gate := daemontest.StartGate(t, up.URL)
	alice := gate.Agent(t, "alice")
	cost := func(n int) float64 {
		data := `{"a":[` + strings.Repeat(`"some",`, n) + `"more"]}`
		up.Script(answering(`{"structuredContent":` + data + `}`))
		return testing.AllocsPerRun(5, func() { alice.Request("tools/call", creating(data)).Want(200, allowed) })
	}
	extra := func() float64 { return cost(entries) - cost(0) }
	if n := extra(); n > entries/10 {
		t.Errorf("with no controls, %d entries cost %v allocations", entries, n)
	}
	gate.Put(&model.DataPolicy{Host: "acme", Name: "mask", MaskFields: []string{"iban"}})
	if n := extra(); n < entries {
		t.Errorf("a data policy cost only %v allocations, so the count above proves nothing", n)
	}
}
