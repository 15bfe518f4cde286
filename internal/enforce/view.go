package enforce

import (
	"context"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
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
func (v View) ListsTool(ctx context.Context, tool *classify.Tool) bool {
	v.req.Method, v.req.Tool = mcp.MethodCallTool, tool
	if !v.active || !v.server.Lists(&v.req) {
		return false
	}
	if !v.server.Tenant.HideUntilElevated || v.server.SessionMode != model.ReadOnly {
		return true
	}
	d := v.server.Decide(&v.req)
	return d.Gate == policy.NoGate || d.Effect == model.Read ||
		v.permit.checkpoint.elevated(ctx, v.permit.call.Session, v.server.Tenant, v.server.Called(&v.req, d.Effect))
}

// Reshapes reports whether a data policy changes what a tool returns, so that
// it may no longer fit the tool's output schema.
func (v View) Reshapes(tool *classify.Tool) bool {
	return v.active && v.server.Tenant.HasDataPolicies() && slices.ContainsFunc(
		v.server.Tenant.DataRulesFor(&v.req.Subject, model.Called{Server: v.server.Name, Tool: tool.Name}, false),
		func(d *model.DataRule) bool { return d.Structural() || len(d.Patterns) > 0 })
}

// MayRead reports whether the caller may read a resource, or get a prompt.
// method says which.
func (v View) MayRead(method, item string) bool {
	v.req.Method, v.req.Item = method, item
	return item != "" && v.server.Decide(&v.req).Allowed
}

// ListsAll reports whether the host shows everyone the same lists.
func (v View) ListsAll() bool { return v.active && v.server.Tenant.ToolListing == model.ListAll }
