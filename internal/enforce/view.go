package enforce

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/datafilter"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// View is what the caller may see of a server at one moment.
type View struct {
	permit *Permit
	server policy.ServerPolicy
	req    policy.Request
	active bool
}

// View returns the caller's view under the policy in force now.
func (p *Permit) View() View {
	c, now := p.checkpoint, time.Now()
	v := View{permit: p, req: policy.Request{Now: now}}
	snapshot := c.Registry.Snapshot()
	if sess := c.current(snapshot, p.call.Session); sess != nil {
		v.server, _ = sess.Resolve(snapshot, now)
		v.req.Subject, v.active = sess.Subject(), v.server.Tenant != nil
	}
	return v
}

// ListsTool reports whether a tool belongs in the caller's list.
func (v View) ListsTool(ctx context.Context, tool *policy.Tool) bool {
	v.req.Method, v.req.Tool = policy.MethodCallTool, tool
	if !v.active || !v.server.Lists(&v.req) {
		return false
	}
	if !v.server.Tenant.HideUntilElevated || v.server.SessionMode != policy.ReadOnly {
		return true
	}
	d := v.server.Decide(&v.req)
	return d.Gate == policy.NoGate || d.Effect == policy.Read ||
		v.permit.checkpoint.elevated(ctx, v.permit.call.Session, v.server.Tenant, v.server.Called(&v.req, d.Effect))
}

// Reshapes reports whether a data policy changes what a tool returns, so that
// it may no longer fit the tool's output schema.
func (v View) Reshapes(tool *policy.Tool) bool {
	return v.active && v.server.Tenant.HasDataPolicies() && slices.ContainsFunc(
		v.server.Tenant.DataRulesFor(&v.req.Subject, policy.Called{Server: v.server.Name, Tool: tool.Name}, false),
		func(d *policy.DataRule) bool { return d.Structural() || len(d.Patterns) > 0 })
}

// MayRead reports whether the caller may read a resource, or get a prompt.
// method says which.
func (v View) MayRead(method, item string) bool {
	v.req.Method, v.req.Item = method, item
	return item != "" && v.server.Decide(&v.req).Allowed
}

// ListsAll reports whether the host shows everyone the same lists.
func (v View) ListsAll() bool { return v.active && v.server.Tenant.ToolListing == policy.ListAll }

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
	if origin.Method == policy.MethodCallTool {
		called.Tool = origin.Tool
	}
	// What arrives outside any call, such as a log line, could be about any tool.
	adrift := !v.server.Acts(origin.Method) && origin.Method != "completion/complete"
	if adrift && isAnswer && origin.Method != "tasks/list" && origin.Method != policy.MethodOpenStream {
		return message, nil
	}
	host := v.server.Tenant
	rules, filter := host.DataRulesFor(&req.Subject, called, adrift), datafilter.Message
	if p.call.Protocol == policy.A2A {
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
