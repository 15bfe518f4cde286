// Package enforce is the one checkpoint that every call passes. It joins the
// pure decision of package policy with live state, writes the audit record,
// and keeps watch over a call for as long as it lasts.
package enforce

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/token"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/lease"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/ratelimit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/catalog"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/login"
)

// Checkpoint is safe for concurrent use once its fields are set.
type Checkpoint struct {
	Registry   *registry.Registry
	Sessions   *session.Manager
	Tokens     *token.Service
	Catalog    *catalog.Catalog
	Links      *login.Manager
	Audit      *audit.Log
	Store      store.Store
	Approvals  *approval.Manager
	Limiter    ratelimit.Limiter
	Holds      lease.Board
	Possession *possession.Checker
	// MaxStaleness is how long a replica that has lost the store goes on.
	MaxStaleness time.Duration
	// Outbound reaches guards, which an administrator declared.
	Outbound *http.Client
	// Now is the clock of approvals, sequences, rate limits and rules.
	Now func() time.Time
	// Alive ends what goes on in the background when the daemon stops.
	Alive context.Context
	Log   *slog.Logger

	// A call is decided and registered under mu. So a change either governs
	// its decision, or finds it in open afterwards.
	mu       sync.Mutex
	open     map[*Permit]struct{}
	draining bool

	// A recheck must not return while another is still ending a call.
	rechecking sync.Mutex
	// lateCuts counts the calls that have been ended ahead of their records.
	lateCuts atomic.Int64
}

// Admit decides a call and records the decision. Exactly one result is nil.
//
// While the permit is held, end is called with a *[Refusal] as soon as the
// call would no longer be allowed. The caller must release the permit.
func (c *Checkpoint) Admit(ctx context.Context, call *Call, end context.CancelCauseFunc) (*Permit, *Refusal) {
	p := &Permit{checkpoint: c, call: call, end: end}
	p.steps = append(p.room[:0], step{Action: call.Action})
	for _, item := range call.Items {
		p.steps = append(p.steps, step{Action: item})
	}
	if call.Resumes != nil {
		p.steps = append(p.steps, step{Action: *call.Resumes})
	}
	v := c.decide(ctx, p)
	if v.Allowed {
		v = c.control(ctx, p, v)
	}
	if v.Allowed && call.Claims != nil {
		v = c.claim(ctx, p, v)
	}
	id, err := c.record(call, v)
	if v.server.Acts(call.Method) || call.Method == mcp.MethodCallTool {
		c.Sessions.Count(call.Session.ID, v.Allowed && err == nil, v.Effect)
	}
	switch {
	case err != nil:
		p.DidNotRun(ctx)
		p.Release()
		return nil, auditFailure(v)
	case !v.Allowed:
		p.Release()
		return nil, v.refusal(id)
	}
	p.DecisionID, p.effect, p.trust, p.admitted = id, v.Effect, v.Effective, time.Now()
	return p, nil
}

// decide gathers the live state that the decision needs, which may mean asking
// the server for its tools. A caller with no grant cannot cause that.
func (c *Checkpoint) decide(ctx context.Context, p *Permit) verdict {
	// With no definitions yet, a tool call that has a grant gets as far as this.
	v := c.judge(p.call.Session, p.steps)
	if !v.Allowed && v.Reason != policy.ToolUnknown {
		return v
	}
	var err error
	if p.Target, err = c.Links.Target(ctx, v.server, p.call.Session.Human); errors.Is(err, login.ErrLoginNeeded) {
		return v.denied(LoginRequired, loginSentence)
	} else if err != nil {
		return v.denied(UpstreamUnavailable, err.Error()+". The call was not sent; try again later.")
	}
	inUse := slices.DeleteFunc(slices.Clone(p.call.Proposed), func(id string) bool { return p.TaskIsNew(ctx, id) })
	for _, id := range append(inUse, p.call.Tasks...) {
		origin, owned := c.taskOrigin(ctx, p, id)
		if !owned {
			return v.denied(TaskUnknown, "you have no task with that id. It may have expired.")
		}
		p.steps = append(p.steps, step{Action: origin})
	}
	if p.call.Answers != "" {
		origin, asked := c.questionOrigin(ctx, p)
		if !asked {
			return v.denied(RequestUnknown, "the server has sent you no request with that id. It may have expired; make the call again.")
		}
		p.steps = append(p.steps, step{Action: origin})
	}
	for i := range p.steps {
		if s := &p.steps[i]; s.Method == mcp.MethodCallTool {
			s.tool, err = c.Catalog.Find(ctx, p.Target, s.Tool)
			if challenge, refused := upstream.Unauthorized(err); refused && p.Unauthorized(ctx, challenge) != nil {
				return v.denied(LoginRequired, loginSentence)
			} else if err != nil {
				return v.denied(UpstreamUnavailable, "the server's tools cannot be listed, because "+err.Error()+". The call was not sent; try again later.")
			}
		}
	}
	return c.register(p)
}
