package mcpproxy_test

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestListsAreFiltered(t *testing.T) {
	gate, up, alice := scripted(t)
	const (
		get   = `{ "name":"get_issue", "future":9007199254740993 }`
		del   = `{"name":"delete_repo"}`
		both  = `"tools":[` + del + `,` + get + `]`
		entry = `[{"name":"a","uri":"a://b","uriTemplate":"a://{b}"}]`
	)
	for _, tc := range []struct {
		name             string
		listing          model.ToolListing
		grant            model.Grant
		revision, method string
		result, want     string
	}{
		{"some tools", "", readOnly, legacy, "tools/list", both + `,"future":1.0`, `"tools":[` + get + `],"future":1.0`},
		{"emptied page", "", readOnly, legacy, "tools/list", `"tools":[` + del + `],"nextCursor":"c"`, `"tools":[],"nextCursor":"c"`},
		{"null list", "", readOnly, legacy, "tools/list", `"tools":null`, `"tools":[]`},
		{"escaped key", "", readOnly, legacy, "tools/list", `"\u0074ools":[` + del + `]`, `"tools":[]`},
		{"public", "", readOnly, modern, "tools/list", both + `,"cacheScope":"public","ttlMs":3600000`, `"tools":[` + get + `],"cacheScope":"private","ttlMs":5000`},
		{"short-lived", "", model.Grant{}, modern, "tools/list", both + `,"ttlMs":10`, both + `,"ttlMs":10,"cacheScope":"private"`},
		{"no cache fields", "", model.Grant{}, modern, "tools/list", both, both + `,"ttlMs":0,"cacheScope":"private"`},
		{"all tools", model.ListAll, readOnly, modern, "tools/list", both + `,"cacheScope":"public"`, both + `,"cacheScope":"public"`},
		{"list as a ping's answer", "", readOnly, legacy, "ping", both, `"tools":[` + get + `]`},
		{"tool result", "", readOnly, legacy, "tools/call", `"content":[],` + both, `"content":[],` + both},
		{"prompts", "", readOnly, legacy, "prompts/list", `"prompts":` + entry, `"prompts":` + entry},
		{"no prompts", "", writeOnly, legacy, "prompts/list", `"prompts":` + entry, `"prompts":[]`},
		{"resources", "", readOnly, modern, "resources/list", `"resources":` + entry, `"resources":` + entry + `,"ttlMs":0,"cacheScope":"private"`},
		{"no resources", "", writeOnly, legacy, "resources/list", `"resources":` + entry + `,"nextCursor":"c"`, `"resources":[],"nextCursor":"c"`},
		{"no templates", "", writeOnly, legacy, "resources/templates/list", `"resourceTemplates":` + entry, `"resourceTemplates":[]`},
		{"all resources", model.ListAll, writeOnly, legacy, "resources/list", `"resources":` + entry, `"resources":` + entry},
	} {
		gate.SetHost(model.Host{ToolListing: tc.listing})
		gate.SetGrant("alice", tc.grant)
		for framing, send := range framings {
			up.Script(func(x *daemontest.Exchange) { send(x, response("{"+tc.result+"}")) })
			if got := alice.Speaking(tc.revision).Request(tc.method, `{"name":"get_issue"}`).Text(); got != response("{"+tc.want+"}") {
				t.Errorf("%s in %s: got %s, want the result {%s}", tc.name, framing, got, tc.want)
			}
		}
	}
	up.Take()
	alice.Call("delete_repo").Want(200, "side_effect_not_allowed") // though the host lists all
	up.WantReceived(t, 0)
}

func TestUnreadableListsAreWithheld(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetGrant("alice", readOnly)
	const hidden = `[{"name":"delete_repo"}]`
	for _, message := range []string{
		response(`{"tools":[],"tools":` + hidden + `}`),
		response(`{"tools":[],"Tools":` + hidden + `}`),
		response(`{"Tools":` + hidden + `}`),
		response(`{"tools":{"a":` + hidden + `}}`),
		response(`{"tools":[{"name":"get_issue","name":"delete_repo"}]}`),
		response(`{"tools":` + hidden + `,"n":NaN}`),
		response(`{"tools":[]},"result":{"tools":` + hidden + `}`),
		response(`{"tools":[]}`) + response(`{"tools":`+hidden+`}`),
		response(hidden),
		"[" + response(`{"tools":`+hidden+`}`) + "]",
		`{"jsonrpc":"2.0","id":1,"result":{"tools":` + hidden,
	} {
		for _, send := range framings {
			up.Script(func(x *daemontest.Exchange) { send(x, message) })
			reply := alice.Request("tools/list", `{}`)
			wantFailure(t, reply, mcp.CodeUpstreamFailed, "upstream_bad_reply", "withheld")
			if strings.Contains(reply.Text(), "delete_repo") {
				t.Errorf("%s came through as %s", message, reply.Text())
			}
		}
	}
}

func TestListsAreFilteredInEveryEventForm(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetGrant("alice", writeOnly)
	list := response(`{"tools":[{"name":"delete_repo"}]}`)
	for _, stream := range []string{
		"\uFEFFdata:" + list + "\r\r",
		"event: message\r\ndata: " + strings.Replace(list, `"tools":`, "\"tools\":\r\n: comment\r\ndata: ", 1) + "\r\n\r\n",
		"id: 1\ndata:\n\n: comment\n\ndata:  \n\ndata: " + progress + "\n\ndata: " + list,
		"event: ping\ndata: 2026-01-01 12:00\n\ndata: " + list + "\n\n",
		"event: other\ndata: " + list + "\n\nevent: other\ndata: [" + list + "]\n\ndata: " + list + "\n\n",
	} {
		up.Script(func(x *daemontest.Exchange) { x.Stream(stream) })
		reply := alice.Request("tools/list", `{}`)
		for event := reply.Next(); event != nil; event = reply.Next() {
			if strings.Contains(string(event.Data), "delete_repo") {
				t.Errorf("%q came through as %s", stream, event.Data)
			}
		}
		wantText(t, reply, response(`{"tools":[]}`))
	}
}
