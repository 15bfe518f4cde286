package enforce

import (
	"context"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// View is what the caller may see of a server at one moment.
type View struct {
	permit *Permit
	// caller is zero once the session has ended. The evaluator then denies everything.
	caller caller
}

// View returns the caller's view under the policy in force now.
func (p *Permit) View() View {
	c := p.checkpoint
	sess, srv, status := c.cfg.Sessions.Current(c.cfg.Registry.Snapshot(), p.call.Session, time.Now())
	if status != session.Active {
		return View{permit: p}
	}
	return View{p, caller{server: srv, subject: sess.Subject(), now: c.cfg.Now()}}
}

func (v View) active() bool { return v.caller.server.Exists() }

func toolCall(tool *classify.Tool) operation {
	return operation{Action: Action{Method: mcp.MethodCallTool, Tool: tool.Name}, tool: tool}
}

// ListsTool reports whether a tool belongs in the caller's list.
func (v View) ListsTool(ctx context.Context, tool *classify.Tool) bool {
	srv, req := &v.caller.server, v.caller.request(toolCall(tool))
	if !v.active() || !srv.Lists(&req) {
		return false
	}
	if !srv.Tenant.HideUntilElevated || srv.SessionMode != model.ReadOnly {
		return true
	}
	d := srv.Preview(&req).Grants
	return d.Gate == policy.NoGate || d.Effect == model.Read || v.permit.isElevated(ctx, srv.Tenant, srv.Called(&req, d.Effect))
}

// ListsItem reports whether a resource or a prompt belongs in the caller's list.
// method is the one that reads it.
func (v View) ListsItem(method, item string) bool {
	req := v.caller.request(operation{Action: Action{Method: method, Item: item}})
	return item != "" && v.caller.server.Preview(&req).Outcome != policy.Deny
}

// ListsTemplate is [View.ListsItem] for a URI template. A rule cannot judge a URI that
// is not filled in yet, so only the grants' patterns can hide one.
func (v View) ListsTemplate(method, template string) bool {
	req := v.caller.request(operation{Action: Action{Method: method, Item: template}})
	return template != "" && v.caller.server.CheckGrants(&req).Allowed
}

// MayFollow reports whether a subscription to a resource could pass at this moment.
func (v View) MayFollow(uri string) bool {
	req := v.caller.request(operation{Action: Action{Method: "resources/subscribe", Item: uri}})
	return uri != "" && v.caller.server.Evaluate(&req, nil).Outcome != policy.Deny
}

// Reshapes reports whether a data policy changes what a tool returns, so that
// it may no longer fit the tool's output schema.
func (v View) Reshapes(tool *classify.Tool) bool {
	c := &v.caller
	return v.active() && slices.ContainsFunc(
		c.server.ReplyRules(&c.subject, model.Called{Server: c.server.Name, Tool: tool.Name}),
		func(d *model.DataRule) bool { return d.Structural() || len(d.Patterns) > 0 })
}

// ListsAll reports whether the host shows everyone the same lists.
func (v View) ListsAll() bool {
	return v.active() && v.caller.server.Tenant.ToolListing == model.ListAll
}
