package mcpproxy

import (
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// rewriteRequest makes the only two changes there are to a request: it sets the
// arguments that policy forces, and drops the answer to the gateway's own input
// request. All else keeps its bytes.
func (c *call) rewriteRequest(header http.Header) {
	if len(c.Permit.Forced) == 0 && !c.Permit.Approved() {
		return
	}
	message := rawjson.At(c.body)
	params, changed := rawjson.At(message.Get("params")), false
	switch {
	case len(c.Permit.Forced) == 0:
	case mcp.IsMethod(c.msg.Method):
		params, changed = params.With("arguments", c.Permit.Arguments), true
		c.mirrorForced(header)
	default: // all its parameters are arguments
		meta := params.Get("_meta")
		params, changed = rawjson.At(c.Permit.Arguments), true
		if meta != nil {
			params = params.With("_meta", meta)
		}
	}
	if answers := rawjson.At(params.Get("inputResponses")); answers.Get(approvalInput) != nil {
		params, changed = params.Without("inputResponses"), true
		if len(answers) > 1 {
			params = params.With("inputResponses", answers.Without(approvalInput).Encode())
		}
	}
	if changed {
		c.body = message.With("params", params.Encode()).Encode()
	}
}
