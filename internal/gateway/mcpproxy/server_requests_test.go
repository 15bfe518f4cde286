package mcpproxy_test

import (
	"context"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestAnswerIsDecidedAsTheCallThatAsked(t *testing.T) {
	gate, up, alice := scripted(t)
	for tool, id := range map[string]string{"delete_repo": `7`, "get_issue": `"\u0061"`} {
		up.Script(func(x *daemontest.Exchange) {
			x.Send(`{"jsonrpc":"2.0","id":` + id + `,"method":"elicitation/create"}`)
			x.Await(nil)
		})
		alice.Call(tool).Next()
	}
	up.Script(nil)
	up.Take()
	accept := func(id string) string { return `{"jsonrpc":"2.0","id":` + id + `,"result":{"action":"accept"}}` }
	alice.Post(accept(`7`)).Want(202, allowed)
	up.WantReceived(t, 1)

	gate.SetGrant("alice", readOnly)
	alice.Post(accept(`7`)).Want(400, "side_effect_not_allowed")
	alice.Post(accept(`"7"`)).Want(400, "request_unknown") // some servers take it for 7
	gate.Agent(t, "bob").Post(accept(`7`)).Want(400, "request_unknown")
	up.WantReceived(t, 0)

	alice.Post(accept(`"a"`)).Want(202, allowed)
	alice.Post(`{"jsonrpc":"2.0","id":7,"error":{"code":-1,"message":"no"}}`).Want(202, allowed)
	alice.Post(`{"jsonrpc":"2.0","id":8,"result":{}}`).Want(202, allowed)
	up.WantReceived(t, 3)
}

func TestSDKOutlivesARefusedAnswer(t *testing.T) {
	t.Parallel()
	gate := withTool(t, nil, func(ctx context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		_, err := req.Session.Elicit(ctx, &mcp.ElicitParams{Message: "Sure?"})
		return &mcp.CallToolResult{}, err
	})
	session := connect(t, gate, legacy, &mcp.ClientOptions{
		ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			gate.SetGrant("alice", model.Grant{AllowTools: []string{}})
			return &mcp.ElicitResult{Action: "accept"}, nil
		},
	})
	wantCall(t, session, "get_work", "tool_not_granted")
	daemontest.Eventually(t, "the answer is refused", func() bool { return len(gate.Audit("tool=get_work")) == 3 })
	for range 20 { // the client reads the refusal in the background
		if err := session.Ping(t.Context(), nil); err != nil {
			t.Fatal(err)
		}
	}
}
