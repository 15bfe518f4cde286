package enforce

import (
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
)

// step is an action with the definition of its tool, as it was when the call
// came in.
type step struct {
	Action
	tool *classify.Tool
}

func (s step) request(sub policy.Subject, now time.Time) policy.Request {
	return policy.Request{Subject: sub, Method: s.Method, Tool: s.tool, Item: s.Item, Now: now}
}

// primary is the step that says most about a call: its tool call, if it has
// or continues one. A call that acts itself is always its own.
func primary(steps []step) int {
	for i, s := range steps {
		if s.Method == mcp.MethodCallTool || i == 0 && (s.Item != "" || !mcp.IsMethod(s.Method)) {
			return i
		}
	}
	return len(steps) - 1
}

// judge decides the steps under the policy and the session as they are now. It
// returns the first denial, or else the decision on the primary step.
func (c *Checkpoint) judge(was *session.Session, steps []step) verdict {
	snapshot, now := c.Registry.Snapshot(), time.Now()
	v := verdict{version: snapshot.Version()}
	if c.Store.Fresh() != nil {
		return v.denied(StoreUnavailable, staleSentence)
	}
	sess := c.current(snapshot, was)
	if sess == nil {
		return c.lost(v, snapshot, was)
	}
	var status session.Status
	if v.server, status = sess.Resolve(snapshot, now); status != session.Active {
		return v.denied(sessionReason(status), sessionSentence(status))
	}
	for i, s := range steps {
		req := s.request(sess.Subject(), now)
		d := v.server.Decide(&req)
		if !d.Allowed || i == primary(steps) {
			v.Decision, v.action, v.consented = d, s.Action, sess.Trust
		}
		if !d.Allowed {
			break
		}
	}
	return v
}
