package a2aproxy_test

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/txntoken"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// TestA2A shares one peer, since Node is slow to start.
func TestA2A(t *testing.T) {
	origin := startPeer(t)
	for name, test := range map[string]func(*testing.T, *peerGate){
		"official client": testOfficialClient, "card": testCard, "grants": testGrants, "malformed": testMalformed,
		"ownership": testOwnership, "unseen tasks": testUnseenTasks, "list": testListTasks, "push": testPush, "approval": testA2AApproval,
		"data": testParts, "revocation": testRevocation, "other protocols": testOtherProtocols, "transaction token": testA2AToken,
	} {
		t.Run(name, func(t *testing.T) { test(t, startPeerGate(t, origin)) })
	}
}

func testOfficialClient(t *testing.T, g *peerGate) {
	g.SetGrant("alice", model.Grant{AllowedEffects: []model.Effect{model.Read, model.Write}})
	cmd, log := script(t, "a2a-client.mjs", g.url)
	cmd.Env = append(os.Environ(), "TOKEN="+g.alice.Token)
	out, err := cmd.Output()
	const seen = `{"stream":["task","artifactUpdate","statusUpdate"],"subscription":["TASK_STATE_WORKING","TASK_STATE_CANCELED"],` +
		`"answer":"echo: hello","unknownTask":"TaskNotFoundError","refusal":"side_effect_not_allowed"}`
	if want := `{"1.0":` + seen + `,"0.3":` + seen + "}\n"; err != nil || string(out) != want {
		t.Errorf("the client saw\n%swant\n%s%v\n%s", out, want, err, log)
	}
	var methods []string
	for _, call := range g.received() {
		methods = append(methods, call.Method)
	}
	if want := strings.Fields(`SendMessage GetTask SendStreamingMessage SendMessage SubscribeToTask CancelTask
		message/send tasks/get message/stream message/send tasks/resubscribe tasks/cancel`); !slices.Equal(methods, want) {
		t.Errorf("the peer had %q", methods)
	}
	r := g.Audit("event=call&method=message/stream&tool=SendStreamingMessage")
	if len(r) == 0 || r[0].Human != "alice@example.com" || r[0].Agent != "helper" || r[0].Grant != "alice" || r[0].Effect != model.Write {
		t.Errorf("the audit log has %+v", r)
	}
	daemontest.NewBrowser(t).Get(g.AdminURL+"/metrics").Want(http.StatusOK, `mcpgate_decisions_total{decision="allow",host="acme",method="GetTask",reason="granted",server="tracker"} 2`)
}

func testCard(t *testing.T, g *peerGate) {
	card := func(a daemontest.Agent) *daemontest.Reply {
		a.URL += "/.well-known/agent-card.json"
		return a.Do(http.MethodGet, "")
	}
	public := card(daemontest.Stranger(t, g.url)).Text()
	daemontest.WantAt(t, public, "url", g.url, "supportedInterfaces.0.url", g.url, "skills", "[]")
	if none := card(daemontest.Stranger(t, g.GatewayURL+"/a2a/nobody")).Text(); strings.ReplaceAll(none, "nobody", "tracker") != public {
		t.Errorf("a stranger can tell %s from %s", none, public)
	}

	current, older := card(g.alice).Text(), card(old(g.alice)).Text()
	daemontest.WantAt(t, current, "name", "Echo", "skills.0.id", "echo", "url", "",
		"supportedInterfaces.0.url", g.url, "supportedInterfaces.0.protocolBinding", "JSONRPC", "supportedInterfaces.2", "",
		"securitySchemes.mcpgate.oauth2SecurityScheme.flows.clientCredentials.tokenUrl", g.GatewayURL+"/oauth/token")
	daemontest.WantAt(t, older, "url", g.url, "preferredTransport", "JSONRPC", "securitySchemes.mcpgate.type", "oauth2")
	extended := g.want(g.alice, "GetExtendedAgentCard", "null", allowed)
	daemontest.WantAt(t, extended, "result.name", "Echo, in full", "result.supportedInterfaces.0.url", g.url)
	daemontest.WantWithout(t, current+older+extended+g.want(old(g.alice), "agent/getAuthenticatedExtendedCard", "{}", allowed), g.origin+"/", "peer-key")

	g.Delete(model.KindGrant.Ref("acme", "tracker", "bob"))
	card(g.bob).Want(http.StatusForbidden, "no_grant")
	card(g.alice.With("Authorization", "Bearer nonsense")).Want(http.StatusUnauthorized, "invalid_token")
}

func testGrants(t *testing.T, g *peerGate) {
	task, _ := g.start(g.alice, "hello")
	g.SetGrant("alice", model.Grant{DenyTools: []string{"GetTask"}})
	g.want(g.alice, "GetTask", byID(task), "tool_denied")
	g.want(old(g.alice), "tasks/get", byID(task), "tool_denied")
	g.want(g.alice, "SubscribeToTask", byID(task), "tool_denied")

	g.SetGrant("alice", model.Grant{DenyTools: []string{"SendMessage"}})
	g.want(g.alice, "SendStreamingMessage", say("hello", "", ""), "tool_denied")
	g.want(old(g.alice), "message/stream", sayOld("hello", "", ""), "tool_denied")
	g.want(g.alice, "GetTask", byID(task), "tool_denied") // she could no longer start it

	g.SetGrant("alice", model.Grant{AllowedEffects: []model.Effect{model.Read}})
	g.want(g.alice, "SendMessage", say("hello", "", ""), "side_effect_not_allowed")
	g.want(g.alice, "ListTasks", "{}", allowed)

	g.Put(&model.Rule{Host: "acme", Name: "no-tenant", Tools: []string{"SendMessage"}, Cedar: `forbid (principal, action, resource) when { context.arguments has tenant };`})
	g.want(g.bob, "SendStreamingMessage", say("hello", "", `,"tenant":"other"`), "rule_denied")
	g.want(g.bob, "SendStreamingMessage", say("hello", "", ""), allowed)

	g.want(daemontest.Stranger(t, g.url), "ListTasks", "{}", "token_required")
	challenge := daemontest.Stranger(t, g.url).Request("ListTasks", "{}").Header.Get("WWW-Authenticate")
	daemontest.WantAt(t, daemontest.Get(t, strings.Split(challenge, `"`)[1]), "resource", g.url)
}

func testMalformed(_ *testing.T, g *peerGate) {
	task, _ := g.start(g.alice, "hello")
	for _, tc := range [][2]string{
		{"GetTask", `{}`},
		{"GetTask", `[]`},
		{"GetTask", `{"id":7}`},
		{"GetTask", fmt.Sprintf(`{"id":[%q,""]}`, task)},
		{"GetTask", fmt.Sprintf(`{"id":%q,"ID":"other"}`, task)},
		{"GetTask", fmt.Sprintf(`{"id":%q,"id":"other"}`, task)},
		{"GetTask", fmt.Sprintf(`{"id":%q,"name":"tasks/other"}`, task)},
		{"SendMessage", `{}`},
		{"SendMessage", say("x", `,"contextId":["a","b"]`, "")},
		{"SendMessage", say("x", `,"contextId":"a","context_id":"b"`, "")},
		{"SendMessage", say("x", `,"referenceTaskIds":"a"`, "")},
		{"SendMessage", say("x", "", `,"request":{}`)},
		{"SendMessage", say("x", "", `,"configuration":{"taskPushNotificationConfig":{},"pushNotificationConfig":{}}`)},
	} {
		g.want(g.alice, tc[0], tc[1], "invalid_request")
	}
	g.want(g.alice, "tools/call", `{"name":"SendMessage"}`, "method_not_allowed")
	g.want(g.alice, "sendmessage", say("x", "", ""), "method_not_allowed")
	g.alice.Post(`[{"jsonrpc":"2.0","id":1,"method":"ListTasks"}]`).Want(http.StatusBadRequest, "invalid_request")
	g.alice.Post(`{"jsonrpc":"2.0","method":"ListTasks"}`).Want(http.StatusBadRequest, "invalid_request")
	g.alice.Do(http.MethodGet, "").Want(http.StatusMethodNotAllowed, "http_method_not_allowed")
	g.alice.URL += "/message:send"
	g.want(g.alice, "SendMessage", say("x", "", ""), "not_found")
}

func testOwnership(t *testing.T, g *peerGate) {
	task, context := g.start(g.alice, "hello")
	for _, other := range []daemontest.Agent{g.bob, g.agent("alice", "another")} {
		own, _ := g.start(other, "hello")
		for _, method := range []string{"GetTask", "CancelTask", "SubscribeToTask", "tasks/get", "tasks/cancel", "tasks/resubscribe", "tasks/pushNotificationConfig/list"} {
			daemontest.WantAt(t, g.want(other, method, byID(task), "task_unknown"), "error.code", "-32001")
		}
		for _, params := range []string{
			say("x", fmt.Sprintf(`,"taskId":%q`, task), ""),
			say("x", fmt.Sprintf(`,"task_id":%q`, task), ""),
			say("x", fmt.Sprintf(`,"referenceTaskIds":[%q,%q]`, own, task), ""),
			say("x", fmt.Sprintf(`,"contextId":%q`, context), ""),
			say("x", "", fmt.Sprintf(`,"id":%q`, task)),
			say("x", "", fmt.Sprintf(`,"configuration":{"taskPushNotificationConfig":{"taskId":%q}}`, task)),
		} {
			g.want(other, "SendMessage", params, "task_unknown")
		}
		g.want(other, "CreateTaskPushNotificationConfig", fmt.Sprintf(`{"task_id":%q}`, task), "task_unknown")
		g.want(other, "CreateTaskPushNotificationConfig", fmt.Sprintf(`{"taskId":%q,"config":{"taskId":%q}}`, own, task), "task_unknown")
	}
	g.want(g.alice, "SendMessage", say("x", `,"contextId":"chosen"`, ""), allowed)
	g.want(g.bob, "SendMessage", say("x", `,"contextId":"chosen"`, ""), "task_unknown")

	g.Restart()
	again := g.agent("alice", "helper")
	daemontest.WantAt(t, g.want(again, "GetTask", byID(task), allowed), "result.id", task)
	g.want(again, "SendMessage", say("x", fmt.Sprintf(`,"contextId":%q,"referenceTaskIds":[%q]`, context, task), ""), allowed)
}

// A task that was started past the gateway is no one's, and cannot be made so by naming it.
func testUnseenTasks(_ *testing.T, g *peerGate) {
	task, _ := g.start(daemontest.Stranger(g.t, g.origin+"/rpc").With("A2A-Version", "1.0"), "hello")
	g.want(g.bob, "SendMessage", say("x", "", fmt.Sprintf(`,"id":%q`, task)), allowed)
	g.want(g.bob, "GetTask", byID(task), "task_unknown")
}

// In revision 0.1, which the SDK does not speak, the client chooses a task's id.
func TestA2AChosenTaskID(t *testing.T) {
	c := daemontest.StartControlled(t)
	c.Put(&model.Server{Host: "acme", Name: "peer", URL: c.Up.URL, Protocol: model.A2A})
	agent := func(person string) daemontest.Agent {
		c.Put(&model.Grant{Host: "acme", Server: "peer", Name: person, Human: person + "@example.com", MaxTrust: model.High})
		return daemontest.NewAgent(t, c.GatewayURL+"/a2a/peer", c.Token("acme", "peer", person+"@example.com", "helper", model.High))
	}
	alice, bob, send := agent("alice"), agent("bob"), sayOld("x", "", `,"id":"t1"`)
	c.Up.Script(func(x *daemontest.Exchange) { x.Answer(`{"id":"t1","status":{"state":"working"}}`) })
	alice.Request("tasks/send", send).Want(http.StatusOK, allowed)
	alice.Request("tasks/send", send).Want(http.StatusOK, allowed)
	alice.Request("tasks/get", byID("t1")).Want(http.StatusOK, allowed)
	bob.Request("tasks/send", send).Want(http.StatusOK, "task_unknown")
	c.Up.WantReceived(t, 3)
	// The peer answers Bob with Alice's task.
	bob.Request("message/send", sayOld("x", "", "")).Want(http.StatusOK, "upstream_bad_reply")
}

func testListTasks(t *testing.T, g *peerGate) {
	hers, _ := g.start(g.alice, "hello")
	his, context := g.start(g.bob, "hello")
	list := g.want(g.alice, "ListTasks", `{"pageSize":100}`, allowed)
	daemontest.WantAt(t, list, "result.tasks.0.id", hers, "result.tasks.1", "", "result.totalSize", "1")
	daemontest.WantWithout(t, list, his)
	daemontest.WantAt(t, g.want(g.alice, "ListTasks", fmt.Sprintf(`{"contextId":%q}`, context), allowed), "result.tasks", "[]", "result.totalSize", "0")
}

// A config within a message meets all that a call of its own would, or is refused.
func testPush(t *testing.T, g *peerGate) {
	const hook, create = "https://hooks.example.com/", model.A2ACreatePush
	inline := func(url string) string {
		return say("x", "", fmt.Sprintf(`,"configuration":{"task_push_notification_config":{"url":%q}}`, url))
	}
	task, _ := g.start(g.alice, "hello")
	direct := fmt.Sprintf(`{"taskId":%q,"id":"c1","url":%q}`, task, hook)
	g.want(g.alice, "SendMessage", inline(hook), allowed)
	g.want(g.alice, create, direct, allowed)
	g.want(g.alice, "DeleteTaskPushNotificationConfig", fmt.Sprintf(`{"taskId":%q,"id":"c1"}`, task), allowed)

	only := []string{create}
	guard := daemontest.Serve(t, http.NotFoundHandler())
	for _, control := range []model.Object{
		&model.ToolOverride{Host: "acme", Server: "tracker", Tool: create, RequireApproval: true},
		&model.RateLimit{Host: "acme", Name: "pushes", Calls: 1, Tools: only},
		&model.Guard{Host: "acme", Name: "deep", Tier: model.GuardTiers[1], URL: guard},
		&model.DataPolicy{Host: "acme", Name: "own-hook", Tools: only, ForceArguments: map[string]string{"url": `"` + hook + `own"`}},
		&model.Rule{Host: "acme", Name: "hooks", Tools: only, Cedar: `forbid (principal, action, resource) when { context.arguments has url && context.arguments.url like "*hooks*" };`},
	} {
		g.Put(control)
		g.want(g.alice, "SendMessage", inline(hook), "rule_denied")
		g.want(g.alice, "SendMessage", say("x", "", ""), allowed)
		g.Delete(control.Ref())
	}

	filter := &model.DataPolicy{Host: "acme", Name: "pay", Tools: []string{"GetTask"}, MaskFields: []string{"salary"}}
	g.Put(filter)
	g.want(g.alice, "SendMessage", inline(hook), "data_policy_failed")
	g.want(g.alice, create, direct, "data_policy_failed")
	g.Delete(filter.Ref())

	g.setPeer(model.Server{SessionMode: model.ReadOnly})
	g.Decide(daemontest.At(g.want(g.alice, "SendMessage", say("x", "", ""), "approval_required"), "error.data.approval_id"), true)
	g.want(g.alice, "SendMessage", say("x", "", ""), allowed)
	g.want(g.alice, "SendMessage", inline(hook), "elevation_refused")
	g.want(old(g.alice), "message/send", sayOld("x", "", `,"configuration":{"pushNotificationConfig":{"url":"`+hook+`"}}`), "elevation_refused")
	// The elevation was for messages alone.
	g.Put(&model.ToolOverride{Host: "acme", Server: "tracker", Tool: create, Effect: model.Write})
	g.want(g.alice, "SendMessage", inline(hook), "rule_denied")
}

func testA2AApproval(_ *testing.T, g *peerGate) {
	g.RequireApproval("SendMessage")
	for _, method := range []string{"SendMessage", "SendStreamingMessage"} {
		g.Decide(daemontest.At(g.want(g.alice, method, say("pay", "", ""), "approval_required"), "error.data.approval_id"), true)
		g.want(g.alice, method, say("pay more", "", ""), "approval_required")
		g.want(g.bob, method, say("pay", "", ""), "approval_required")
		g.want(g.alice, method, say("pay", "", ""), allowed)
		g.want(g.alice, method, say("pay", "", ""), "approval_required")
	}
}

func testParts(t *testing.T, g *peerGate) {
	const file, withheld = "cGF5cm9sbA==", "[withheld by the gateway's data policy]"
	task, _ := g.start(g.alice, "report")
	daemontest.WantAt(t, g.want(g.alice, "GetTask", byID(task), allowed), "result.artifacts.0.parts.1.data.people.1.salary", "4200", "result.artifacts.0.parts.2.raw", file)

	d := &model.DataPolicy{
		Host: "acme", Name: "pay", Tools: []string{"SendMessage"}, MaskFields: []string{"salary"}, Rows: "people", RowFilter: "context.row.name == context.human",
		RedactPatterns: []string{`555-\d{4}`}, StripAttachments: true, AllowUnstructured: true,
	}
	g.Put(d)
	const people = `[{"name":"alice@example.com","salary":"[masked]"}]`
	daemontest.WantAt(t, g.want(g.alice, "GetTask", byID(task), allowed), "result.id", task, "result.status.state", "TASK_STATE_COMPLETED",
		"result.artifacts.0.parts.0.text", "Call [redacted].", "result.artifacts.0.parts.1.data.people", people, "result.artifacts.0.parts.2.text", withheld)
	daemontest.WantAt(t, g.want(old(g.alice), "message/send", sayOld("report", "", ""), allowed),
		"result.artifacts.0.parts.1.data.people", people, "result.artifacts.0.parts.2.kind", "text", "result.artifacts.0.parts.2.file", "")
	daemontest.WantAt(t, g.want(g.alice, "ListTasks", `{"includeArtifacts":true,"pageSize":100}`, allowed), "result.tasks.0.artifacts.0.parts.1.data.people", people)

	d.StripAttachments, d.AllowUnstructured = false, false
	g.Put(d)
	stream := g.alice.Request("SendStreamingMessage", say("report", "", ""))
	stream.Next()
	daemontest.WantAt(t, string(stream.Next().Data), "result.artifactUpdate.artifact.parts.0.text", withheld,
		"result.artifactUpdate.artifact.parts.1.data.people", people, "result.artifactUpdate.artifact.parts.2.text", withheld)
	daemontest.WantAt(t, stream.Text(), "result.statusUpdate.status.state", "TASK_STATE_COMPLETED")
	g.received()

	// The caller's own data, in the history, has no such rows.
	own := g.want(g.alice, "SendMessage", `{"message":{"messageId":"m1","role":"ROLE_USER","parts":[{"text":"report"},{"data":{"year":2020}}]}}`, allowed)
	daemontest.WantAt(t, own, "result.task.history.0.parts.1.text", withheld, "result.task.artifacts.0.parts.1.data.people", people)
}

func testRevocation(t *testing.T, g *peerGate) {
	hers, his := g.alice.Request("SendStreamingMessage", say("wait", "", "")), g.bob.Request("SendStreamingMessage", say("wait", "", ""))
	subscribe := func(a daemontest.Agent, first *daemontest.Reply) *daemontest.Reply {
		second := a.Request("SubscribeToTask", byID(daemontest.At(string(first.Next().Data), "result.task.id")))
		daemontest.WantAt(t, string(second.Next().Data), "result.task.status.state", "TASK_STATE_WORKING")
		return second
	}
	hersToo, hisToo := subscribe(g.alice, hers), subscribe(g.bob, his)
	g.Revoke("alice")
	hers.Want(http.StatusOK, "session_revoked")
	hersToo.Want(http.StatusOK, "session_revoked")
	g.SetGrant("bob", model.Grant{DenyTools: []string{"SendMessage"}})
	his.Want(http.StatusOK, "tool_denied")
	hisToo.Want(http.StatusOK, "tool_denied")
}

func testOtherProtocols(t *testing.T, g *peerGate) {
	up := daemontest.StartScripted(t)
	g.Put(&model.Server{Host: "acme", Name: "tools", URL: up.URL}, &model.Grant{Host: "acme", Server: "tools", Name: "alice", Human: "alice@example.com", MaxTrust: model.High})
	forMCP := g.Token("acme", "tools", "alice@example.com", "helper", model.High)
	for _, path := range []string{"/a2a", "/a2a/tools", "/a2a/tracker"} {
		g.want(daemontest.NewAgent(t, g.GatewayURL+path, forMCP), "ListTasks", "{}", "invalid_token")
	}
	for _, path := range []string{"/mcp", "/mcp/tools", "/mcp/tracker"} {
		g.want(daemontest.NewAgent(t, g.GatewayURL+path, g.alice.Token), "tools/call", `{"name":"ListTasks"}`, "invalid_token")
	}
	up.WantReceived(t, 0)
	const evaluation = `{"subject":{"type":"access_token","id":%q},"action":{"name":"GetTask","properties":%s},"resource":{"type":"server","id":"tracker"}}`
	answer := daemontest.Stranger(t, g.GatewayURL+"/access/v1/evaluation").Post(fmt.Sprintf(evaluation, g.alice.Token, byID("anyone's")))
	daemontest.WantAt(t, answer.Text(), "decision", "false", "context.reason", "method_not_allowed")
}

func testA2AToken(t *testing.T, g *peerGate) {
	g.setPeer(model.Server{TransactionTokens: true})
	g.Put(&model.DataPolicy{Host: "acme", Name: "who", Tools: []string{"SendMessage"}, ForceArguments: map[string]string{"metadata.person": "context.human"}})
	g.alice.With(identityHeaders...).Request("SendMessage", say("x", "", `,"metadata":{"person":"forged"}`)).Want(http.StatusOK, allowed)
	call := g.received()[0]
	daemontest.WantWithout(t, fmt.Sprint(call), "forged", g.alice.Token)
	verifier := &txntoken.Verifier{Issuer: g.GatewayURL, Server: "tracker"}
	claims, err := verifier.Verify(t.Context(), call.Headers["txn-token"], []byte(call.Body))
	if err != nil || claims.Subject != "alice@example.com" || claims.Method != "SendMessage" || claims.Audience[0] != g.url {
		t.Errorf("got %+v, %v", claims, err)
	}
	daemontest.WantAt(t, call.Body, "params.metadata.person", "alice@example.com")
}
