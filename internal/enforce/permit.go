package enforce

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// Permit is an allowed call that is under way.
type Permit struct {
	// Target is where the call goes.
	Target                    upstream.Target
	DecisionID, PolicyVersion string

	checkpoint *Checkpoint
	call       *Call
	end        context.CancelCauseFunc
	steps      []step
	room       [1]step
}

// Release ends the watch over the call.
func (p *Permit) Release() { p.checkpoint.unregister(p) }

// unregister reports whether the permit was still open.
func (c *Checkpoint) unregister(p *Permit) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, open := c.open[p]
	delete(c.open, p)
	return open
}

// Origin is the call that the replies belong to: this one, or the earlier one
// that it continues.
// A task that a call merely mentions in its _meta does not count.
func (p *Permit) Origin() Action {
	switch p.call.Method {
	case policy.MethodOpenStream, "tasks/get", "tasks/result", "tasks/update", "tasks/cancel":
		if len(p.steps) > 1 {
			return p.steps[1].Action
		}
	}
	return p.call.Action
}

// Unauthorized takes a server's 401. It returns a refusal if the person can
// mend that by logging in, and nil if only an administrator can.
func (p *Permit) Unauthorized(ctx context.Context, challenge []string) *Refusal {
	sess := p.call.Session
	if !p.Target.TakesLogins() || p.Target.Bearer == "" && !sess.Consented() {
		return nil
	}
	p.checkpoint.Links.Refused(ctx, p.Target, sess.Human, challenge)
	return &Refusal{Reason: LoginRequired, Message: loginSentence, DecisionID: p.DecisionID, PolicyVersion: p.PolicyVersion}
}

// View is what the caller may see of a server at one moment.
type View struct {
	server policy.ServerPolicy
	req    policy.Request
	active bool
}

// View returns the caller's view under the policy in force now.
func (p *Permit) View() View {
	c, now := p.checkpoint, time.Now()
	v := View{req: policy.Request{Now: now}}
	if sess := c.Sessions.Get(p.call.Session.ID); sess != nil {
		v.server, _ = sess.Resolve(c.Registry.Snapshot(), now)
		v.req.Subject, v.active = sess.Subject(), v.server.Tenant != nil
	}
	return v
}

// ListsTool reports whether a tool belongs in the caller's list.
func (v View) ListsTool(tool *policy.Tool) bool {
	v.req.Method, v.req.Tool = policy.MethodCallTool, tool
	return v.active && v.server.Lists(&v.req)
}

// MayRead reports whether the caller may read resources and prompts.
func (v View) MayRead() bool {
	v.req.Method = policy.MethodReadResource
	return v.server.Decide(&v.req).Allowed
}

// ListsAll reports whether the host shows everyone the same lists.
func (v View) ListsAll() bool { return v.active && v.server.Tenant.ToolListing == policy.ListAll }

// SawTools adds to the catalogue a page of tools on its way to the caller.
func (p *Permit) SawTools(tools []*policy.Tool, whole bool) {
	p.checkpoint.Catalog.Observe(p.Target, tools, whole)
}

// SawToolsChange notes the server's word that its tools have changed.
func (p *Permit) SawToolsChange() { p.checkpoint.Catalog.Changed(p.Target) }

func (c *Checkpoint) permits() []*Permit {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.open))
}

// Recheck ends the open calls that would be refused now. Call it after every
// change of policy or sessions, and as time passes, since grants expire.
func (c *Checkpoint) Recheck() {
	c.rechecking.Lock()
	defer c.rechecking.Unlock()
	for _, p := range c.permits() {
		v := c.judge(p.call.Session, p.steps)
		if v.Allowed && p.call.Endless && v.server.URL != p.Target.URL {
			v = v.denied(ServerMoved, movedSentence)
		}
		if !v.Allowed && c.unregister(p) {
			id, _ := c.record(p.call, v) // logged, and the call ends either way
			refusal := v.refusal(id)
			if p.Origin().Method == policy.MethodCallTool {
				refusal.Message += " The call was under way, and may have run."
			}
			p.end(refusal)
		}
	}
}

// Drain ends the endless streams and admits no more of them, so that a
// shutdown waits only for calls that will finish. With all set, it ends those too.
func (c *Checkpoint) Drain(all bool) {
	c.mu.Lock()
	c.draining = true
	c.mu.Unlock()
	for _, p := range c.permits() {
		if p.call.Endless {
			p.end(&Refusal{Reason: ShuttingDown, Message: shutdownSentence})
		} else if all {
			p.end(&Refusal{Reason: ShuttingDown, Message: "the gateway shut down before the server answered. The call may have run; check before you repeat it."})
		}
	}
}
