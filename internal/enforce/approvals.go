package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// ApprovalNotice names the request on which a call depends.
type ApprovalNotice struct{ ID, URL string }

func newRequest(sess *session.Session, gate policy.Gate, called model.Called) approval.Request {
	return approval.Request{
		Kind: gate.String(), Host: sess.Host, Server: sess.Server, Upstream: sess.Upstream(), Session: sess.PartID(),
		Human: sess.Human, Agent: sess.Actor(), Verified: sess.Agent != "", ClientName: sess.Consent.ClientName,
		Method: called.Method, Tool: called.Name(), Effect: called.Effect,
	}
}

// wantedApproval is the request that the call needs, given the sequence rules whose
// windows are open. Approving one call stands in for an elevation too.
func (a *admission) wantedApproval(open []*model.SequenceRule) approval.Request {
	v, sess := &a.verdict, a.call.Session
	gate := v.Gate
	if open != nil {
		gate = policy.Approval
	}
	want := newRequest(sess, gate, a.called)
	want.Arguments, want.TraceID = v.Arguments, a.call.TraceID
	switch v.Grants.Gate {
	case policy.Approval:
		want.Because = append(want.Because, "Every call of this tool needs approval.")
	case policy.Elevation:
		want.Because = append(want.Because, "Sessions on this server are read-only.")
	}
	for _, r := range v.Approvals {
		want.Because = append(want.Because, cmp.Or(r.Message, fmt.Sprintf("Rule %s asks for it.", r.Name)))
	}
	policies := slices.Clone(v.ApprovalPolicies)
	for _, r := range open {
		want.Because = append(want.Because, fmt.Sprintf("It follows an earlier call, which sequence rule %s watches for.", r.Name))
		policies = append(policies, a.host().ApprovalPoliciesFor(a.called, r.ApprovalPolicy)...)
	}
	if chain := sess.Delegators(); chain != nil {
		want.Because = append(want.Because, "The agent's access was handed to it by "+strings.Join(chain, ", then ")+".")
	}
	slices.Sort(policies)
	want.Policies = slices.Compact(policies)
	return want
}

// useApproval lets the call through on an approval, or else refuses it. For a new
// request, it returns what to do once the transaction is committed.
func (a *admission) useApproval(tx store.Tx, open []*model.SequenceRule) (announce func(), err error) {
	want := a.wantedApproval(open)
	terms, err := approval.TermsOf(a.host(), want.Policies)
	if err != nil {
		a.refuse(policy.ApprovalUnavailable, "%v. Ask an administrator.", err)
		return nil, errRefused
	}
	r, isNew, err := a.cfg.Approvals.Claim(tx, terms, want)
	if errors.Is(err, approval.ErrTooMany) || errors.Is(err, approval.ErrTooLarge) {
		a.refuse(policy.ApprovalUnavailable, "this call needs approval, and %v.", err)
		return nil, errRefused
	}
	if err != nil {
		return nil, err
	}
	a.verdict.approval = &ApprovalNotice{ID: r.ID, URL: r.URL(a.host())}
	switch r.Outcome {
	case approval.Approved:
		a.approve(r.ID, open)
		return nil, nil
	case approval.Denied:
		a.refuse(policy.ApprovalDenied, "a person has denied this call. Do not retry it.")
		return nil, errRefused
	}
	again := "repeat the call with exactly the same arguments"
	if r.IsElevation() {
		again = "repeat the call"
	}
	a.refuse(policy.ApprovalRequired, "%.256q must be approved by %s. Give the person this link: %s and, once it is approved, %s. The request expires at %s.",
		r.Tool, terms.Describe(r.Human), r.URL(a.host()), again, r.ExpiresAt.Format(time.RFC3339))
	if !isNew {
		return nil, errRefused // nothing to write
	}
	return func() { a.cfg.Approvals.Announce(a.alive, terms, r) }, nil
}

// approve is the only place where [policy.NeedsApproval] becomes [policy.Allow].
func (a *admission) approve(id string, open []*model.SequenceRule) {
	a.verdict.Outcome = policy.Allow
	a.mu.Lock()
	defer a.mu.Unlock()
	a.permit.approvalID = id
	// The approval answers the sequence rules that asked for it, and no others.
	restricted := &a.permit.restricted
	for _, rule := range open {
		restricted.windows = slices.DeleteFunc(restricted.windows, func(key string) bool { return slices.Contains(a.windowKeys(rule), key) })
	}
}

// Approved reports whether the call goes out on a person's approval.
func (p *Permit) Approved() bool { return p.approvalID != "" }

// DidNotRun gives back the call's approval, if it had one. Call it only where
// the server is certain not to have run the call.
func (p *Permit) DidNotRun(ctx context.Context) {
	if !p.Approved() || p.approvalRestored {
		return
	}
	p.approvalRestored = true
	if err := p.checkpoint.cfg.Approvals.Restore(context.WithoutCancel(ctx), p.approvalID); err != nil {
		p.checkpoint.cfg.Log.Error("cannot give an approval back", "approval_id", p.approvalID, "error", err)
	}
}

// isElevated reports whether the session may call a tool that needs elevation just now.
func (p *Permit) isElevated(ctx context.Context, host *policy.HostPolicy, called model.Called) bool {
	terms, err := approval.TermsOf(host, host.ApprovalPoliciesFor(called, ""))
	return err == nil && p.checkpoint.cfg.Approvals.Elevated(ctx, terms, newRequest(p.call.Session, policy.Elevation, called))
}
