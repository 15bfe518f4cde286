package mcpproxy_test

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestRefusalCodesAndStatuses(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetGrant("alice", readOnly)
	for _, tc := range []struct {
		message, reason      string
		code, legacy, modern int
		id                   string
	}{
		{`"id":9007199254740993,"method":"tools/call","params":{"name":"delete_repo"}`, "side_effect_not_allowed", -31403, 200, 200, "9007199254740993"},
		{`"id":"a","method":"tools/call","params":{"name":"nothing"}`, "tool_unknown", -32602, 200, 400, `"a"`},
		{`"id":1,"method":"tasks/get","params":{"taskId":"nothing"}`, "task_unknown", -32602, 200, 400, "1"},
		{`"id":1,"method":"Tools/Call","params":{"name":"delete_repo"}`, "method_not_allowed", -32601, 200, 404, "1"},
		{`"method":"notifications/other"`, "method_not_allowed", -32601, 400, 400, "null"},
	} {
		for revision, status := range map[string]int{legacy: tc.legacy, modern: tc.modern} {
			e, id := alice.Speaking(revision).Post(`{"jsonrpc":"2.0",`+tc.message+`}`).Want(status, tc.reason).Failure()
			if e.Code != tc.code || id != tc.id || !strings.HasPrefix(e.Message, "denied: ") || e.Data.DecisionID == "" || e.Data.PolicyVersion == "" {
				t.Errorf("%s in %s: got id %s and %#v", tc.message, revision, id, e)
			}
		}
	}
	up.WantReceived(t, 0)
}

func TestMessagesWithoutAnAnswerNeedAGrant(t *testing.T) {
	gate, up, alice := scripted(t)
	carol := gate.Agent(t, "carol")
	for _, tc := range []struct {
		method, body, id string
		status           int
	}{
		{"GET", "", "null", 403},
		{"DELETE", "", "null", 403},
		{"POST", `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`, "null", 400},
		{"POST", `{"jsonrpc":"2.0","id":1,"result":{}}`, "1", 400},
	} {
		if _, id := carol.Do(tc.method, tc.body).Want(tc.status, "no_grant").Failure(); id != tc.id {
			t.Errorf("%+v: the refusal has the id %s", tc, id)
		}
		up.WantReceived(t, 0)
		alice.Do(tc.method, tc.body).Want(202, allowed)
		if got := up.WantReceived(t, 1)[0]; got.R.Method != tc.method || got.Body != tc.body {
			t.Errorf("%+v arrived as %s %s", tc, got.R.Method, got.Body)
		}
	}
}

func TestMethodsNeedTheirEffect(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetServer(model.Server{ExtraMethods: map[string]model.Effect{"acme/search": model.Read}})
	gate.SetGrant("alice", readOnly)
	gate.SetGrant("bob", writeOnly)
	bob := gate.Agent(t, "bob")
	up.Script(answering(`{"tasks":[]}`))
	for _, method := range []string{"resources/read", "resources/subscribe", "resources/unsubscribe", "subscriptions/listen", "prompts/get", "completion/complete", "tasks/list", "acme/search"} {
		bob.Request(method, `{"name":"a","uri":"a://b"}`).Want(200, "side_effect_not_allowed")
		up.WantReceived(t, 0)
		alice.Request(method, `{"name":"a","uri":"a://b"}`).Want(200, allowed)
		up.WantReceived(t, 1)
	}
	gate.SetServer(model.Server{})
	alice.Request("acme/search", `{}`).Want(200, "method_not_allowed")
	up.WantReceived(t, 0)
}
