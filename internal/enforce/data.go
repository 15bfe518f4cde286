package enforce

import (
	"errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/datafilter"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// FiltersData reports whether data policies, as they are now, could apply to the replies.
func (p *Permit) FiltersData() bool {
	host := p.checkpoint.Registry.Snapshot().Host(p.call.Session.Host)
	return host == nil || host.HasDataPolicies()
}

// FilterData applies the data policies in force to a message from the server.
// isAnswer says that it answers the request. After an error, which is safe to
// show, the message must not reach the caller.
func (p *Permit) FilterData(message []byte, isAnswer bool) ([]byte, error) {
	if !p.FiltersData() {
		return message, nil
	}
	v := p.View()
	if !v.active {
		return nil, errors.New("the session has ended")
	}
	origin := p.steps[p.origin()]
	req := origin.request(v.req.Subject, v.req.Now)
	d := v.server.Decide(&req)
	called := v.server.Called(&req, d.Effect)
	if origin.Method == mcp.MethodCallTool {
		called.Tool = origin.Tool
	}
	// What arrives outside any call, such as a log line, could be about any tool.
	adrift := !v.server.Acts(origin.Method) && origin.Method != "completion/complete"
	if adrift && isAnswer && origin.Method != "tasks/list" && origin.Method != mcp.MethodOpenStream {
		return message, nil
	}
	host := v.server.Tenant
	rules, filter := host.DataRulesFor(&req.Subject, called, adrift), datafilter.Message
	if p.call.Protocol == model.A2A {
		// A task holds the answers to earlier messages, so every method's policies apply.
		rules, filter = host.DataRulesFor(&req.Subject, called, true), datafilter.A2AMessage
	}
	var err error
	for _, facts := range host.EveryFacts(&req.Subject, called, d.Effective, p.Arguments, req.Now) {
		if message, err = filter(rules, facts, message); err != nil {
			return nil, err
		}
	}
	return message, nil
}
