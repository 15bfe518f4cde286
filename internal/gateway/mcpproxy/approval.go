package mcpproxy

import (
	"context"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// approvalInput is the key of the gateway's own input request.
const approvalInput = "mcpgate_approval"

// noteCapabilities remembers whether a client that initializes takes URL elicitation.
func (x *exchange) noteCapabilities(ctx context.Context) {
	if x.msg.Method != "initialize" || x.member != nil {
		return
	}
	opens := rawjson.At(x.body, "params", "capabilities", "elicitation").Has("url")
	if err := x.proxy.sessions.SetOpensLinks(ctx, x.Call.Session, opens); err != nil {
		x.Log().Error("cannot note a client's capabilities", "error", err)
	}
}

// elicitApproval hands the link to a client that can open it for the person, in
// the way of its revision. It reports whether it has answered.
func (x *exchange) elicitApproval(r *enforce.Refusal) bool {
	if r.Reason != policy.ApprovalRequired || !x.msg.IsRequest() {
		return false
	}
	link := mcp.Elicitation{Mode: "url", URL: r.Approval.URL, Message: "This call needs approval. Open the link to review it."}
	if !x.stateless() {
		if !x.Call.Session.OpensLinks {
			return false
		}
		e := relay.RPCError(r)
		link.ID = r.Approval.ID
		e.Code, e.Data.Elicitations = mcp.CodeURLElicitation, []mcp.Elicitation{link}
		x.fail(e)
		return true
	}
	// A retry is told plainly that the request still waits; asking again would loop.
	params := rawjson.At(x.body, "params")
	takesInput := x.msg.Method == mcp.MethodCallTool || x.msg.Method == mcp.MethodGetPrompt || x.msg.Method == mcp.MethodReadResource
	if !takesInput || params.Has("inputResponses") || params.Has("requestState") ||
		!rawjson.At(params.Get("_meta"), mcp.MetaCapabilities, "elicitation").Has("url") {
		return false
	}
	type object = map[string]any
	body, _ := json.Marshal(object{"jsonrpc": "2.0", "id": x.msg.ID, "result": object{ // all of it has been encoded or scanned before
		"resultType":    "input_required",
		"inputRequests": object{approvalInput: object{"method": "elicitation/create", "params": link}},
		"_meta":         object{"mcpgate/refusal": relay.RPCError(r).Data},
	}}, json.Deterministic(true), jsontext.PreserveRawStrings(true))
	x.W.Header().Set("Cache-Control", "no-store")
	x.Write(http.StatusOK, mcp.TypeJSON, body)
	return true
}
