package mcpproxy

import (
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// rewriteRequest makes the only two changes there are to a request: it sets the
// arguments that policy forces, and drops the answer to the gateway's own input
// request. All else keeps its bytes.
func (x *exchange) rewriteRequest(header http.Header) {
	if len(x.Permit.Forced) == 0 && !x.Permit.Approved() {
		return
	}
	message := rawjson.At(x.body)
	params, changed := rawjson.At(message.Get("params")), false
	switch {
	case len(x.Permit.Forced) == 0:
	case mcp.IsMethod(x.msg.Method):
		params, changed = params.With("arguments", x.Permit.Arguments), true
		x.mirrorForced(header)
	default: // all its parameters are arguments
		meta := params.Get("_meta")
		if params, changed = rawjson.At(x.Permit.Arguments), true; meta != nil {
			params = params.With("_meta", meta)
		}
	}
	if answers := rawjson.At(params.Get("inputResponses")); answers.Get(approvalInput) != nil {
		if params, changed = params.Without("inputResponses"), true; len(answers) > 1 {
			params = params.With("inputResponses", answers.Without(approvalInput).Encode())
		}
	}
	if changed {
		x.body = message.With("params", params.Encode()).Encode()
	}
}
