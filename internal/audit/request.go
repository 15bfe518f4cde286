package audit

import (
	"cmp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Request is the call of a record, as far as the record tells it. Its session has the
// rest of the subject, and the catalogue has its tool.
func (r *Record) Request() policy.Request {
	req := policy.Request{
		Subject: policy.Subject{Human: r.Human, Agent: r.Agent, Trust: cmp.Or(r.ConsentedTrust, model.High), Via: r.Chain, Bearer: r.Binding == ""},
		Method:  mcp.ItemMethod(r.Method, r.Item),
		Item:    r.Item,
	}
	if r.AgentUnverified {
		req.Agent = ""
	}
	if r.Tool != "" {
		req.Method, req.Item = mcp.MethodCallTool, ""
	}
	return req
}
