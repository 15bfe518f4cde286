package mcpproxy_test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	account = `{"iban":"DE-SECRET"}`
	masked  = `{"iban":"[masked]"}`
)

func toolResult(data string) string {
	return `{"content":[{"type":"text","text":` + strconv.Quote(data) + `}],"structuredContent":` + data + `}`
}

func masking(tools ...string) *model.DataPolicy {
	return &model.DataPolicy{Host: "acme", Name: "bank", Tools: tools, MaskFields: []string{"iban"}}
}

// heard returns all the messages of a reply.
func heard(reply *daemontest.Reply) (all string) {
	if reply.Events == nil {
		return reply.Text()
	}
	for event := reply.Next(); event != nil; event = reply.Next() {
		all += string(event.Data)
	}
	return all
}

func TestRepliesAreFiltered(t *testing.T) {
	gate, up, alice := scripted(t)
	bank := masking()
	bank.ExceptTeams = []string{"payroll"}
	gate.Put(&model.Team{Host: "acme", Name: "payroll", Members: []string{"bob@example.com"}}, bank)
	bob := gate.Agent(t, "bob")
	for method, message := range map[string]func(string) string{
		"tools/call": func(data string) string { return response(toolResult(data)) },
		"resources/read": func(data string) string {
			return response(`{"contents":[{"uri":"a://b","text":` + strconv.Quote(data) + `}]}`)
		},
		"prompts/get": func(data string) string {
			return `{"jsonrpc":"2.0","id":1,"error":{"code":1,"message":"","data":` + data + `}}`
		},
	} {
		for _, send := range framings {
			up.Script(func(x *daemontest.Exchange) { send(x, message(account)) })
			wantText(t, alice.Request(method, `{"name":"get_issue","uri":"a://b"}`), message(masked))
			wantText(t, bob.Request(method, `{"name":"get_issue","uri":"a://b"}`), message(account))
		}
	}
	up.Script(answering(`{"contents":[],"cacheScope":"public","ttlMs":1}`))
	wantText(t, bob.Speaking(modern).Request("resources/read", `{"uri":"a://b"}`), response(`{"contents":[],"cacheScope":"private","ttlMs":1}`))

	up.Script(answering(`{"tools":[{"name":"get_issue","outputSchema":{}}]}`))
	wantText(t, alice.Request("tools/list", `{}`), response(`{"tools":[{"name":"get_issue"}]}`))
	wantText(t, bob.Request("tools/list", `{}`), response(`{"tools":[{"name":"get_issue","outputSchema":{}}]}`))
	gate.WantNowhere("DE-SECRET")
}

func TestWhatCannotBeFilteredIsWithheld(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.Put(&model.DataPolicy{Host: "acme", Name: "cap", Rows: "rows", MaxRows: 1})
	for _, message := range []string{
		response(toolResult(account)),
		response(`{"structuredContent":{"rows":[NaN,"DE-SECRET"]}}`),
		"[" + response(toolResult(account)) + "]",
		`{"jsonrpc":"2.0","id":2,"result":{"structuredContent":{"rows":["DE-SECRET"]}}}`,
	} {
		for _, send := range framings {
			up.Script(func(x *daemontest.Exchange) { send(x, message) })
			wantFailure(t, alice.Call("get_issue"), mcp.CodeUpstreamFailed, "upstream_bad_reply", "withheld")
		}
	}
	for _, script := range []func(*daemontest.Exchange){
		func(x *daemontest.Exchange) { x.Write(400, "text/plain", "DE-SECRET") },
		func(x *daemontest.Exchange) { x.Write(422, mcp.TypeJSON, `{"detail":"DE-SECRET"}`) },
		func(x *daemontest.Exchange) { x.Stream(": DE-SECRET\n\nevent: debug\ndata: DE-SECRET\n\n") },
	} {
		up.Script(script)
		if got := heard(alice.Call("get_issue")); got == "" || strings.Contains(got, "DE-SECRET") {
			t.Errorf("got %q", got)
		}
	}
}

func TestLaterRepliesAreFilteredAsTheirCall(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.Put(masking("get_issue"))
	for tool, want := range map[string]string{"get_issue": masked, "create_issue": account} {
		up.Script(resumable(toolResult(account)))
		wantText(t, alice.Resume(lastEventID(t, alice.Call(tool))), response(toolResult(want)))

		startTask(up, alice, tool, `{"task":{"taskId":"`+tool+`"}}`)
		up.Script(answering(toolResult(account)))
		wantText(t, alice.Request("tasks/result", `{"taskId":"`+tool+`"}`), response(toolResult(want)))
		up.Script(resumable(`{"result":` + toolResult(account) + `}`))
		wantText(t, alice.Resume(lastEventID(t, alice.Request("tasks/get", `{"taskId":"`+tool+`"}`))), response(`{"result":`+toolResult(want)+`}`))
	}

	const news = `{"jsonrpc":"2.0","method":"notifications/tasks","params":{"taskId":"get_issue","result":%s}}`
	up.Script(func(x *daemontest.Exchange) { x.Send(fmt.Sprintf(news, toolResult(account))) })
	wantText(t, alice.Do(http.MethodGet, ""), fmt.Sprintf(news, toolResult(masked)))
	if got := heard(alice.Call("create_issue")); strings.Contains(got, "DE-SECRET") {
		t.Errorf("another call's stream carried %s", got)
	}
}

// The server names a stream after its request's id, so it replays the later
// requests that had that id as well.
func TestReplayEndsAtTheAnswer(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.Put(masking("get_issue"))
	first, later := "id: 1\ndata: "+response(`{}`)+"\n\n", "id: 2\ndata: "+response(toolResult(account))+"\n\n"
	up.Script(resumable(`{}`))
	before := lastEventID(t, alice.Post(`{"jsonrpc":"2.0","id":1,"method":"ping"}`))

	up.Script(func(x *daemontest.Exchange) { x.Stream(first + later) })
	replay := alice.Resume(before)
	after := replay.Next().ID
	if got := heard(replay) + heard(alice.Resume(after)); got != "" {
		t.Errorf("after the answer came %s", got)
	}
}

func TestIDStaysTakenUntilItsOwnAnswer(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.Put(masking("get_issue"))
	up.Script(func(x *daemontest.Exchange) { x.W.Header().Set(mcp.HeaderSession, "s"); x.Answer(`{}`) })
	alice = alice.With(mcp.HeaderSession, alice.Request("initialize", `{}`).Header.Get(mcp.HeaderSession))
	wantTaken := func() {
		t.Helper()
		up.Take()
		alice.Post(`{"jsonrpc":"2.0","id":"1","method":"ping"}`).Want(400, "invalid_request")
		up.WantReceived(t, 0)
	}
	up.Script(resumable(`{}`))
	old := lastEventID(t, alice.Call("create_issue"))
	wantTaken()
	alice.Resume(old).Want(200, allowed)

	pending := lastEventID(t, alice.Call("get_issue"))
	alice.Resume(old).Want(200, allowed)
	wantTaken()
	up.Script(func(x *daemontest.Exchange) {
		x.Write(409, mcp.TypeJSON, `{"jsonrpc":"2.0","id":1,"error":{"code":1}}`)
	})
	alice.Resume(pending)
	wantTaken()

	up.Script(resumable(`{}`))
	alice.Resume(pending).Want(200, allowed)
	up.Script(nil)
	alice.Call("get_issue").Want(200, allowed)
}

func TestForcedArguments(t *testing.T) {
	gate, up, alice := scripted(t)
	up.SetTools(`[{"name":"create_issue","inputSchema":{"properties":{"dept":{"x-mcp-header":"Dept"}}}}]`)
	gate.SetServer(model.Server{ExtraMethods: map[string]model.Effect{"acme/query": model.Read}})
	gate.Put(
		&model.Entity{Host: "acme", Name: "alice", Type: "Human", EntityID: "alice@example.com", Attributes: `{"dept":42}`},
		&model.DataPolicy{Host: "acme", Name: "own", ForceArguments: map[string]string{"dept": "principal.dept"}, AuditArguments: []string{"dept", "n"}},
		&model.Rule{Host: "acme", Name: "sees", Tools: []string{"*"}, Cedar: `forbid (principal, action, resource) unless { context.arguments.dept == 42 };`},
	)
	bob := gate.Agent(t, "bob")
	for method, tc := range map[string][2]string{
		"tools/call":  {creating("{\"dept\":7,\"Dept\":7,\"n\":[\n9007199254740993],\"note\":\"hush-hush\"}"), creating("{\"dept\":42,\"n\":[\n9007199254740993],\"note\":\"hush-hush\"}")},
		"prompts/get": {`{"name":"a","arguments":{"dept":"7"}}`, `{"name":"a","arguments":{"dept":"42"}}`},
		"acme/query":  {`{"_meta":{},"dept":7}`, `{"dept":42,"_meta":{}}`},
	} {
		alice.Speaking(modern).With("Mcp-Param-Dept", "7").Request(method, tc[0]).Want(200, allowed)
		got := up.WantReceived(t, 1)[0]
		if header := got.R.Header.Get("Mcp-Param-Dept"); !strings.HasSuffix(got.Body, `"params":`+tc[1]+`}`) || method == "tools/call" && header != "42" {
			t.Errorf("the upstream got %s and the header %q, want %s", got.Body, header, tc[1])
		}
		ask(t, up, bob, method, tc[0], "data_policy_failed")
	}
	r := gate.Audit("event=call&tool=create_issue&decision=allow")[0]
	if got := fmt.Sprintf("%s %s %s %d", r.Rules, []byte(r.Arguments["dept"]), []byte(r.Arguments["n"]), len(r.Arguments)); got != "[data_policy/own] 42 [9007199254740993] 2" {
		t.Errorf("recorded %s", got)
	}
	gate.WantNowhere("hush-hush")
}
