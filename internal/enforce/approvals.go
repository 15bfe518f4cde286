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

// gate is the say that the call needs, given the sequence rules whose windows
// are open. Approving one call stands in for an elevation too.
func (in *inspection) gate(open []*model.SequenceRule) policy.Gate {
	switch {
	case !in.acts():
		return policy.NoGate
	case len(open)+len(in.v.Approvals) > 0:
		return policy.Approval
	}
	return in.v.Gate
}

func draft(sess *session.Session, gate policy.Gate, called model.Called) approval.Request {
	return approval.Request{
		Kind: gate.String(), Host: sess.Host, Server: sess.Server, Upstream: sess.Upstream(), Session: asker(sess),
		Human: sess.Human, Agent: sess.Actor(), Verified: sess.Agent != "", ClientName: sess.Consent.ClientName,
		Method: called.Method, Tool: called.Name(), Effect: called.Effect,
	}
}

// reasons says what asks for the approval, and names the policies that must give it.
func (in *inspection) reasons(open []*model.SequenceRule) (because, policies []string) {
	// Whatever names no policy is for those that select the call, or the default.
	add := func(text, named string) {
		because = append(because, text)
		policies = append(policies, in.host.ApprovalPoliciesFor(in.called, []string{named})...)
	}
	switch in.v.Gate {
	case policy.Approval:
		add("Every call of this tool needs approval.", "")
	case policy.Elevation:
		add("Sessions on this server are read-only.", "")
	}
	for _, r := range in.v.Approvals {
		add(cmp.Or(r.Message, fmt.Sprintf("Rule %s asks for it.", r.Name)), r.ApprovalPolicy)
	}
	for _, r := range open {
		add(fmt.Sprintf("It follows an earlier call, which sequence rule %s watches for.", r.Name), r.ApprovalPolicy)
	}
	slices.Sort(policies)
	return because, slices.Compact(policies)
}

// claim lets the call through on an approval, or else refuses it. For a new
// request, it returns what to do once the transaction is committed.
func (in *inspection) claim(tx store.Tx, gate policy.Gate, open []*model.SequenceRule) (announce func(), err error) {
	want := draft(in.p.call.Session, gate, in.called)
	want.Arguments, want.TraceID = in.v.Arguments, in.p.call.TraceID
	want.Because, want.Policies = in.reasons(open)
	if chain := in.p.call.Session.Delegators(); chain != nil {
		want.Because = append(want.Because, "The agent's access was handed to it by "+strings.Join(chain, ", then ")+".")
	}
	terms, err := approval.TermsOf(in.host, want.Policies)
	if err != nil {
		in.refuse(policy.ApprovalUnavailable, "%v. Ask an administrator.", err)
		return nil, errRefused
	}
	r, isNew, err := in.Approvals.Claim(tx, terms, want)
	if errors.Is(err, approval.ErrTooMany) || errors.Is(err, approval.ErrTooLarge) {
		in.refuse(policy.ApprovalUnavailable, "this call needs approval, and %v.", err)
		return nil, errRefused
	} else if err != nil {
		return nil, err
	}
	in.v.approval = &ApprovalNotice{ID: r.ID, URL: r.URL(in.host)}
	switch r.Outcome {
	case approval.Approved:
		in.mu.Lock()
		defer in.mu.Unlock()
		in.p.approvalID = r.ID
		// The approval answers the rules that asked for it, and no others.
		for _, rule := range open {
			in.p.windows = slices.DeleteFunc(in.p.windows, func(key string) bool { return slices.Contains(in.windowKeys(rule), key) })
		}
		return nil, nil
	case approval.Denied:
		in.refuse(policy.ApprovalDenied, "a person has denied this call. Do not retry it.")
		return nil, errRefused
	}
	again := "repeat the call with exactly the same arguments"
	if r.IsElevation() {
		again = "repeat the call"
	}
	in.refuse(policy.ApprovalRequired, "%.256q must be approved by %s. Give the person this link: %s and, once it is approved, %s. The request expires at %s.",
		r.Tool, terms.Describe(r.Human), r.URL(in.host), again, r.ExpiresAt.Format(time.RFC3339))
	if !isNew {
		return nil, errRefused // nothing to write
	}
	return func() { in.Approvals.Announce(in.Alive, terms, r) }, nil
}

// Approved reports whether the call goes out on a person's approval.
func (p *Permit) Approved() bool { return p.approvalID != "" }

// DidNotRun gives back the call's approval, if it had one. Call it only where
// the server is certain not to have run the call.
func (p *Permit) DidNotRun(ctx context.Context) {
	if !p.Approved() || p.restored {
		return
	}
	p.restored = true
	if err := p.checkpoint.Approvals.Restore(context.WithoutCancel(ctx), p.approvalID); err != nil {
		p.checkpoint.Log.Error("cannot give an approval back", "approval_id", p.approvalID, "error", err)
	}
}

// elevated reports whether a session may call a tool that needs elevation just now.
func (c *Checkpoint) elevated(ctx context.Context, sess *session.Session, host *policy.HostPolicy, called model.Called) bool {
	terms, err := approval.TermsOf(host, host.ApprovalPoliciesFor(called, nil))
	return err == nil && c.Approvals.Elevated(ctx, terms, draft(sess, policy.Elevation, called))
}
