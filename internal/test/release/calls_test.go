package release

import (
	"cmp"
	"testing"
)

// calls are made in this order: some reasons depend on the calls before.
var calls = []struct{ caller, message, reason string }{
	{"alice", toolCall("get_issue"), ""},
	{"alice", toolCall("list_issues"), ""},
	{"alice", toolCall("list_issues"), "rate_limited"},
	{"alice", toolCall("send_mail"), "sequence_denied"},
	{"alice", toolCall("get_nothing"), "tool_unknown"},
	{"alice", toolCall("get_old"), "tool_disabled"},
	{"alice", toolCall("get_secret"), "tool_denied"},
	{"alice", toolCall("delete_repo"), "trust_too_low"},
	{"alice", toolCall("get_salary"), "rule_denied"},
	{"alice", toolCall("create_release"), "approval_required"},
	{"alice", `{"jsonrpc":"2.0","id":1,"method":"tools/run"}`, "method_not_allowed"},
	{"alice", `{"jsonrpc":"2.0","id":1,"method":"tasks/get","params":{"taskId":"x"}}`, "task_unknown"},
	{"alice", "[" + toolCall("get_issue") + "]", "invalid_request"},
	{"scoped", toolCall("create_issue"), "outside_scope"},
	{"bob", toolCall("get_issue"), "tool_not_granted"},
	{"bob", toolCall("create_issue"), "side_effect_not_allowed"},
	{"bob", `{"jsonrpc":"2.0","id":1,"method":"prompts/get","params":{"name":"x"}}`, "prompt_not_granted"},
	{"bob", `{"jsonrpc":"2.0","id":1,"method":"resources/read","params":{"uri":"file:///x"}}`, "resource_not_granted"},
	{"carol", toolCall("get_issue"), "binding_required"},
	{"dave", toolCall("get_issue"), "no_grant"},
	{"revoked", toolCall("get_issue"), "session_revoked"},
	{"forged", toolCall("get_issue"), "invalid_token"},
	{"anonymous", toolCall("get_issue"), "token_required"},
}

// makeCalls checks the reason of each call, and that only allowed calls reach the upstream.
func makeCalls(d *deployment, cli *version) []facts {
	tokens := map[string]string{
		"scoped":  d.token(cli, "alice", "--tools=get_issue"),
		"revoked": d.token(cli, "alice", "--agent=gone"),
		"forged":  "Bearer forged",
	}
	for _, human := range []string{"alice", "bob", "carol", "dave"} {
		tokens[human] = d.token(cli, human)
	}
	run(d.t, d.mcpgate(cli, "session", "revoke", "--agent=gone"))

	var answers []facts
	for _, call := range calls {
		r := d.post(tokens[call.caller], call.message)
		if reason := cmp.Or(field(r.body, "$.error.data.reason"), field(r.body, "$.error")); reason != call.reason {
			d.t.Errorf("%s sent %s: got %s, want the reason %q", call.caller, call.message, r.body, call.reason)
		}
		if reached := d.upstream.takeCalls(); (len(reached) > 0) != (call.reason == "") {
			d.t.Errorf("%s sent %s, whose reason is %q, and the upstream ran %q", call.caller, call.message, call.reason, reached)
		}
		answer := shape(r.body)
		answer.add("%s", summarize(r))
		walkJSON(r.body, func(path string, value any) {
			if path == "$.error.code" {
				answer.add("the JSON-RPC error code is %v", value)
			}
		})
		answers = append(answers, answer)
	}
	return answers
}

func TestReasonsOfCalls(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		was := makeCalls(deploy(t, released, released), released)
		is := makeCalls(deploy(t, today, released), released)
		for i, call := range calls {
			requireKept(t, call.caller+" sent "+call.message, was[i], is[i])
		}
	})
}
