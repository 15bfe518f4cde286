package mcpproxy

import (
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// checkHTTPMethod also names the call for as long as its body is unread.
func (x *exchange) checkHTTPMethod() bool {
	switch x.R.Method {
	case http.MethodPost:
	case http.MethodGet:
		x.Call.Method, x.Call.Endless = mcp.MethodOpenStream, true
	case http.MethodDelete:
		x.Call.Method = mcp.MethodEndSession
	default:
		x.W.Header().Set("Allow", relay.AllowedHTTPMethods)
		x.WriteProblem(http.StatusMethodNotAllowed, "http_method_not_allowed", "MCP uses POST, GET and DELETE.")
		return false
	}
	return true
}

// readMessage reads and scans the body of a POST, and describes it in x.Call.
func (x *exchange) readMessage() bool {
	status, failure := http.StatusBadRequest, (*mcp.Error)(nil)
	if len(x.R.Header[mcp.HeaderVersion]) > 1 {
		failure = relay.Invalid(mcp.ReasonInvalid, "send the Mcp-Protocol-Version header once")
	} else if x.R.Method == http.MethodPost {
		if x.body, status, failure = x.ReadBody(); failure == nil {
			status, failure = http.StatusBadRequest, x.scan()
		}
	}
	if failure != nil && failure.Code == mcp.CodeMethodNotFound {
		status = http.StatusNotFound
	}
	if failure != nil {
		x.Reject(status, failure, x.msg.ID)
	}
	return failure == nil
}

func (x *exchange) scan() (failure *mcp.Error) {
	x.msg, failure = mcp.Scan(x.body, x.Limits().Depth)
	x.Call.Method, x.Call.Tasks = x.msg.Method, x.msg.Tasks
	x.Call.Item, x.Call.Arguments = x.msg.Item, x.msg.Arguments
	for _, item := range x.msg.Items {
		x.Call.Items = append(x.Call.Items, enforce.Action{Method: item.Method, Item: item.Name})
	}
	x.Call.Endless = x.msg.Method == "subscriptions/listen"
	if x.msg.Method == mcp.MethodCallTool {
		x.Call.Tool = x.msg.Name
	}
	if x.msg.TraceParent != "" && x.R.Header.Get("Traceparent") == "" {
		x.Trace(x.msg.TraceParent)
	}
	switch {
	case failure != nil && failure.Code == mcp.CodeInvalidParams && x.stateless() && x.msg.Method == "resources/subscribe":
		// That revision has no such method, which counts before its parameters.
		failure = relay.Invalid(string(policy.MethodNotAllowed), "there is no method resources/subscribe from %s on; use subscriptions/listen", mcp.StatelessRevision)
		failure.Code = mcp.CodeMethodNotFound
		return failure
	case failure != nil:
		return failure
	case mcp.IsTransportMethod(x.msg.Method):
		return relay.Invalid(string(policy.MethodNotAllowed), "the method %q is reserved", x.msg.Method)
	case x.msg.Method == "":
		x.Call.Method = mcp.MethodResponse
	}
	if x.stateless() {
		return mcp.CheckMirrors(x.R.Header, &x.msg)
	}
	return nil
}
