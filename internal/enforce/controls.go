package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/screen"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/ratelimit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/guard"
)

// findings is what the controls add to a verdict.
type findings struct {
	screen.Result
	tier       model.Tier
	guards     []audit.GuardAnswer
	approval   *ApprovalNotice
	retryAfter time.Duration
}

// inspection is one call on its way through the controls.
type inspection struct {
	*Checkpoint
	p      *Permit
	v      verdict
	host   *policy.HostPolicy
	req    policy.Request
	called model.Called
	now    time.Time

	// others are items that the call reaches besides, and continued is the tool
	// call that it feeds. No one is asked to approve those.
	others    []model.Called
	continued *model.Called
}

// control takes a call that grants allow through what looks at its arguments
// and its history: rules, sequences, rate limits, guards, and then a person.
// It is skipped where none of that is declared.
func (c *Checkpoint) control(ctx context.Context, p *Permit, v verdict) verdict {
	if v.Gate == policy.NoGate && !v.server.Tenant.HasControls() && !v.server.ValidateArguments && p.call.Items == nil {
		return v
	}
	snapshot := c.Registry.Snapshot()
	sess := c.current(snapshot, p.call.Session)
	if sess == nil {
		return c.lost(v, snapshot, p.call.Session)
	}
	v.findings = new(findings)
	in := &inspection{Checkpoint: c, p: p, v: v, host: v.server.Tenant, now: c.Now()}
	in.req = p.steps[0].request(sess.Subject(), in.now)
	if in.called = v.server.Called(&in.req, v.Effect); !v.server.Acts(p.call.Method) {
		in.called = model.Called{}
	}
	if in.host.GuardsFor(in.called) != nil {
		in.v.tier = model.Fast
	}
	if !in.screen() || !in.checkSequences(ctx) {
		return in.v
	}
	limits, ok := in.takeLimits(ctx)
	if ok && in.askGuards(ctx) && !in.commit(ctx) {
		c.Limiter.Refund(ctx, limits, in.now) // waiting for an approval must not use a limit up
	}
	if in.v.Allowed {
		p.Arguments, p.Forced = in.v.Arguments, in.v.Forced
	}
	return in.v
}

// refuse keeps what the grants found, for the record. It returns false.
func (in *inspection) refuse(reason policy.Reason, format string, args ...any) bool {
	in.v.Allowed, in.v.Reason, in.v.sentence = false, reason, fmt.Sprintf(format, args...)
	return false
}

// acts reports whether the call does or reads something itself.
func (in *inspection) acts() bool { return in.called.Effect != "" }

func (in *inspection) screen() bool {
	srv := &in.v.server
	for _, s := range in.p.steps[1 : 1+len(in.p.call.Items)] {
		req := s.request(in.req.Subject, in.now)
		d := srv.Decide(&req)
		called := srv.Called(&req, d.Effect)
		in.others = append(in.others, called)
		r := screen.Call(srv, &req, d, in.p.call.ItemArguments)
		if r.Refusal != "" || r.Approvals != nil || d.Gate != policy.NoGate || s.Tool != "" && (len(r.Forced) > 0 || in.wouldSkipControls(called)) {
			in.v.Result = r
			return in.refuse(policy.RuleDenied, "a rule restricts %.256q, so it cannot be used in this way. Ask for it directly.", cmp.Or(s.Item, s.Tool))
		}
	}
	if in.pushesPastFilters() {
		return in.refuse(policy.DataPolicyFailed, "a data policy filters this agent's answers, and push notifications would go past it. Use SubscribeToTask or GetTask.")
	}
	if method := in.p.call.Method; in.v.action.Tool != "" && (method == "tasks/update" || method == mcp.MethodResponse) {
		in.continued = &model.Called{Server: srv.Name, Method: mcp.MethodCallTool, Tool: in.v.action.Tool, Effect: in.v.Effect}
	}
	if !in.acts() {
		return true
	}
	if in.v.Result = screen.Call(srv, &in.req, in.v.Decision, in.p.call.Arguments); in.v.Refusal != "" {
		return in.refuse(in.v.Refusal, "%s", in.v.Result.Sentence)
	}
	return true
}

// wouldSkipControls reports whether a tool that the call reaches besides has a guard
// or a rate limit, which only a call of its own would meet.
func (in *inspection) wouldSkipControls(other model.Called) bool {
	counted := policy.Selecting[*model.RateLimit](in.host, &in.req.Subject, in.called)
	return in.host.GuardsFor(other) != nil ||
		slices.ContainsFunc(policy.Selecting[*model.RateLimit](in.host, &in.req.Subject, other), func(l *model.RateLimit) bool { return !slices.Contains(counted, l) })
}

// pushesPastFilters reports whether the call has an A2A peer send straight to a URL
// what a data policy would filter.
func (in *inspection) pushesPastFilters() bool {
	return in.v.server.Protocol == model.A2A &&
		slices.ContainsFunc(in.p.steps, func(s step) bool { return s.Tool == model.A2ACreatePush }) &&
		slices.ContainsFunc(in.host.DataRulesFor(&in.req.Subject, in.called, true), (*model.DataRule).FiltersReplies)
}

func (in *inspection) takeLimits(ctx context.Context) (limits []ratelimit.Limit, ok bool) {
	if !in.acts() {
		return nil, true
	}
	sess := in.p.call.Session
	parts := map[string]string{"human": sess.Human, "server": sess.Server, "tool": sess.Server + "/" + cmp.Or(in.called.Implied, in.called.Tool, in.called.Method)}
	for _, l := range policy.Selecting[*model.RateLimit](in.host, &in.req.Subject, in.called) {
		// A delegated call counts for every agent of its chain.
		for _, parts["agent"] = range append(sess.Delegators(), sess.Actor()) {
			key := []string{sess.Host, l.Name}
			for _, per := range model.RateKeys {
				if slices.Contains(l.Per, per) {
					key = append(key, per, parts[per])
				}
			}
			if limit := (ratelimit.Limit{Name: l.Name, Key: strings.Join(key, "\x00"), Calls: l.Calls, Window: l.Duration()}); !slices.Contains(limits, limit) {
				limits = append(limits, limit)
			}
		}
	}
	if limits == nil {
		return nil, true
	}
	exceeded, wait, err := in.Limiter.Take(ctx, limits, in.now)
	if err != nil {
		return nil, in.storeFailed(err)
	} else if exceeded == nil {
		return limits, true
	}
	in.v.retryAfter, in.v.Rules = time.Duration(math.Ceil(wait.Seconds()))*time.Second, append(in.v.Rules, "rate_limit/"+exceeded.Name)
	return nil, in.refuse(policy.RateLimited, "rate limit %q allows %s in %s. Retry in %s.", exceeded.Name, plain.Count(exceeded.Calls, "call"), exceeded.Window, in.v.retryAfter)
}

// askGuards stops at the first no. A guard that gives no answer stops only what
// is worse than a write, unless it is set to fail closed.
func (in *inspection) askGuards(ctx context.Context) bool {
	guards, sess := in.host.GuardsFor(in.called), in.p.call.Session
	if guards == nil {
		return true
	}
	var questions []*guard.Question
	// As rules do, guards judge the call as that of each agent of a chain, and as each tool that it counts as.
	for _, link := range append([]session.Link{{Actor: sess.Actor(), Verified: sess.Agent != ""}}, sess.Chain...) {
		q := guard.Question{
			Called: in.called, Host: sess.Host, Human: sess.Human, Agent: link.Actor, AgentVerified: link.Verified,
			Session: sess.ID, TraceID: in.p.call.TraceID, Teams: in.host.TeamsOf(&in.req.Subject), Arguments: in.v.Arguments,
		}
		if questions = append(questions, new(q)); q.Implied != "" {
			q.Tool = q.Implied
			questions = append(questions, &q)
		}
	}
	for _, g := range guards {
		a := in.ask(ctx, g, questions)
		said := audit.GuardAnswer{Name: g.Name, Tier: g.Tier, Decision: audit.Deny, Confidence: a.Confidence, LatencyMS: float64(a.Latency.Microseconds()) / 1000}
		if a.Failure != nil {
			said.Decision = "unavailable"
			in.Log.Warn("a guard gave no answer", "host", sess.Host, "guard", g.Name, "error", a.Failure)
		} else if a.Allowed {
			said.Decision = audit.Allow
		}
		in.v.guards, in.v.Rules = append(in.v.guards, said), append(in.v.Rules, "guard/"+g.Name)
		if a.Failure != nil && in.called.Effect == model.Write && !g.FailClosed && !guard.CallersFault(a.Failure) && ctx.Err() == nil {
			continue
		}
		if in.v.tier = g.Tier; a.Failure != nil {
			return in.refuse(policy.GuardUnavailable, "guard %q must check this call, and %v. The call was not sent; try again later.", g.Name, a.Failure)
		} else if !a.Allowed {
			return in.refuse(policy.GuardDenied, "guard %q refused this call. Do not retry it with the same arguments.", g.Name)
		}
	}
	return true
}

// ask returns a guard's first no, or else its first failure, or else its last yes.
func (in *inspection) ask(ctx context.Context, g *model.Guard, questions []*guard.Question) (worst guard.Answer) {
	for _, q := range questions {
		a := guard.Ask(ctx, in.Outbound, g, q)
		if a.Failure == nil && !a.Allowed {
			return a
		}
		if worst.Failure == nil {
			worst = a
		}
	}
	return worst
}

var errRefused = errors.New("refused")

// commit makes the last checks and their consequences one step: that no
// sequence rule has come to forbid the call, that its approval is used, and
// that the windows which it opens are open before it goes out.
func (in *inspection) commit(ctx context.Context) bool {
	restricting, starting := in.sequenceRules()
	if err := in.markRestricted(ctx, restricting); err != nil {
		return in.storeFailed(err)
	}
	if in.gate(nil) == policy.NoGate && starting == nil {
		// There is nothing to write, unless an open window asks for approval.
		var hits []*model.SequenceRule
		if ok := in.readSequences(ctx, restricting, &hits); !ok || in.gate(hits) == policy.NoGate {
			return ok
		}
	}
	var announce func()
	err := in.Store.Update(ctx, func(tx store.Tx) error {
		hits, err := in.openWindows(tx, restricting)
		if err != nil || !in.passSequences(hits) || ctx.Err() != nil {
			return cmp.Or(err, ctx.Err(), errRefused)
		}
		if gate := in.gate(hits); gate != policy.NoGate {
			if announce, err = in.claim(tx, gate, hits); err != nil || !in.v.Allowed {
				return err
			}
		}
		return in.startWindows(tx, starting)
	})
	switch {
	case errors.Is(err, errRefused):
		return false
	case err != nil:
		return in.storeFailed(err)
	case announce != nil:
		announce()
	}
	if !in.v.Allowed {
		return false
	}
	if err := in.outlastRestricted(ctx, starting); err != nil {
		in.p.DidNotRun(ctx)
		return in.storeFailed(err)
	}
	return true
}

func (in *inspection) storeFailed(err error) bool {
	if !errors.Is(err, context.Canceled) {
		in.Log.Error("refusing a call whose state cannot be read or written", "error", err)
	}
	in.v.approval = nil
	return in.refuse(StoreUnavailable, "the gateway could not finish its checks, so the call was not sent. Try again.")
}
