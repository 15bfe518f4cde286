package mcpproxy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const relatedTask = `{"name":"get_issue","_meta":{"io.modelcontextprotocol/related-task":{"taskId":"%s"}}}`

func startTask(up *daemontest.Scripted, agent daemontest.Agent, tool, result string) {
	up.Script(answering(result))
	agent.Call(tool).Want(200, allowed)
	up.Script(nil)
	up.Take()
}

func TestTasksBelongToTheirPrincipal(t *testing.T) {
	gate, up, alice := scripted(t)
	bob := gate.Agent(t, "bob")
	for id, result := range map[string]string{
		"a": `{"task":{"taskId":"a"}}`,
		"b": `{"resultType":"task","taskId":"b"}`,
		"c": `{"content":[],"task":{"taskId":"c"}}`,
	} {
		startTask(up, alice, "create_issue", result)
		for method, params := range map[string]string{
			"tasks/get": `{"taskId":"%s"}`, "tasks/result": `{"taskId":"%s"}`, "tasks/update": `{"taskId":"%s"}`, "tasks/cancel": `{"taskId":"%s"}`,
			"subscriptions/listen": `{"notifications":{"taskIds":["%s"]}}`,
			"tools/call":           relatedTask,
		} {
			bob.Request(method, fmt.Sprintf(params, id)).Want(200, "task_unknown")
			up.WantReceived(t, 0)
			alice.Request(method, fmt.Sprintf(params, id)).Want(200, allowed)
			up.WantReceived(t, 1)
		}
	}
	gate.Restart()
	alice.Request("tasks/get", `{"taskId":"a"}`).Want(200, allowed)
	up.Take()
	for _, grant := range []model.Grant{readOnly, writeOnly} { // it takes both the tool and read
		gate.SetGrant("alice", grant)
		alice.Request("tasks/result", `{"taskId":"a"}`).Want(200, "side_effect_not_allowed")
	}
	up.WantReceived(t, 0)
}

func TestOnlyAToolCallStartsATask(t *testing.T) {
	gate, up, alice := scripted(t)
	gate.SetServer(model.Server{ExtraMethods: map[string]model.Effect{"acme/echo": model.Read}})
	bob := gate.Agent(t, "bob")
	startTask(up, alice, "get_issue", `{"task":{"taskId":"a"}}`)
	startTask(up, bob, "get_issue", `{"task":{"taskId":"b"}}`)
	up.Script(answering(`{"task":{"taskId":"a"}}`))
	bob.Request("acme/echo", fmt.Sprintf(relatedTask, "b")).Want(200, allowed)

	bob.Request("tasks/get", `{"taskId":"a"}`).Want(200, "task_unknown")
	alice.Request("tasks/get", `{"taskId":"a"}`).Want(200, allowed)
}

func TestOthersTasksAreHidden(t *testing.T) {
	gate, up, alice := scripted(t)
	startTask(up, alice, "get_issue", `{"task":{"taskId":"mine"}}`)
	startTask(up, alice, "delete_repo", `{"task":{"taskId":"denied"}}`)
	startTask(up, gate.Agent(t, "bob"), "get_issue", `{"task":{"taskId":"bobs"}}`)
	gate.SetGrant("alice", readOnly)
	gate.SetHost(model.Host{ToolListing: model.ListAll})

	up.Script(answering(`{"tasks":[{"taskId":"bobs"},{"taskId":"mine"},{"taskId":"denied"},{"taskId":"new"},{}],"nextCursor":"c"}`))
	wantText(t, alice.Request("tasks/list", `{}`), response(`{"tasks":[{"taskId":"mine"}],"nextCursor":"c"}`))

	up.Script(func(x *daemontest.Exchange) {
		for _, id := range []string{"bobs", "mine", "denied", "new"} {
			x.Send(`{"jsonrpc":"2.0","method":"notifications/tasks/status","params":{"taskId":"` + id + `"}}`)
		}
		x.Send(x.Response(`{}`))
	})
	for reply, want := range map[*daemontest.Reply]string{alice.Do("GET", ""): "mine", alice.Post(ping): "mine", alice.Call("get_issue"): "minenew"} {
		heard := ""
		for event := reply.Next(); event != nil; event = reply.Next() {
			_, id, _ := strings.Cut(string(event.Data), `"taskId":"`)
			heard += strings.TrimSuffix(id, `"}}`)
		}
		if heard != want {
			t.Errorf("heard of %q, want %q", heard, want)
		}
	}
}

func TestMentioningATaskDoesNotDisguiseAList(t *testing.T) {
	_, up, alice := scripted(t)
	startTask(up, alice, "get_issue", `{"task":{"taskId":"a"}}`)
	up.Script(answering(`{"resources":[{"size":NaN}]}`))
	alice.Request("resources/list", fmt.Sprintf(relatedTask, "a")).Want(200, "upstream_bad_reply")
}
