package enforce

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// sequenceRules returns the rules that could restrict the call, and those whose
// window it opens.
func (in *inspection) sequenceRules() (restricting, starting []*model.SequenceRule) {
	reached := in.others
	if in.acts() {
		reached = append(slices.Clip(reached), in.called)
	}
	for r := range policy.ControlsOf[*model.SequenceRule](in.host) {
		if slices.ContainsFunc(reached, r.Restricts) || in.continued != nil && r.Action != model.RequireApproval && r.Restricts(*in.continued) {
			restricting = append(restricting, r)
		}
		if slices.ContainsFunc(reached, r.Starts) {
			starting = append(starting, r)
		}
	}
	return restricting, starting
}

// windowKeys hold when the caller last made a call that opens a rule's window. A
// delegated call is one of every agent in its chain.
func (in *inspection) windowKeys(r *model.SequenceRule) (keys []string) {
	sess := in.p.call.Session
	key := func(who string) string { return store.StateKey(r.Ref().Path(), "windows/"+store.Digest(who)) }
	if r.Scope != "agent" {
		return []string{key(sess.Human)}
	}
	for _, actor := range append(sess.Delegators(), sess.Actor()) {
		keys = append(keys, key(session.Principal(sess.Human, actor)))
	}
	return keys
}

func (in *inspection) openWindows(reader store.Reader, rules []*model.SequenceRule) (open []*model.SequenceRule, err error) {
	for _, r := range rules {
		for _, key := range in.windowKeys(r) {
			at, err := store.Get[time.Time](reader, key)
			if err != nil && !errors.Is(err, store.ErrNotFound) {
				return nil, err
			}
			if err == nil && in.now.Sub(at) < r.Duration() {
				open = append(open, r)
				break
			}
		}
	}
	return open, nil
}

// startWindows keeps each time for the longest window there can be, so that
// lengthening a rule's window applies to calls that have been made.
func (in *inspection) startWindows(tx store.Tx, rules []*model.SequenceRule) (err error) {
	for _, r := range rules {
		now := in.Now().UTC()
		for _, key := range in.windowKeys(r) {
			err = errors.Join(err, store.Put(tx, key, now, now.Add(model.MaxWindow)))
		}
	}
	return err
}

// checkSequences refuses early, so that a forbidden call uses up no limit and reaches no guard.
func (in *inspection) checkSequences(ctx context.Context) bool {
	restricting, _ := in.sequenceRules()
	return in.readSequences(ctx, restricting, new([]*model.SequenceRule))
}

func (in *inspection) readSequences(ctx context.Context, rules []*model.SequenceRule, open *[]*model.SequenceRule) bool {
	if rules == nil {
		return true
	}
	err := in.Store.View(ctx, func(reader store.Reader) (err error) {
		*open, err = in.openWindows(reader, rules)
		return err
	})
	if err != nil {
		return in.storeFailed(err)
	}
	return in.passSequences(*open)
}

func (in *inspection) passSequences(open []*model.SequenceRule) bool {
	for _, r := range open {
		if name := "sequence_rule/" + r.Name; !slices.Contains(in.v.Rules, name) {
			in.v.Rules = append(in.v.Rules, name)
		}
		if r.Action != model.RequireApproval || !in.acts() {
			return in.refuse(policy.SequenceDenied, "sequence rule %q forbids this call for %s after an earlier one of yours. Do not retry, and do not use another tool for the same end.", r.Name, r.Window)
		}
	}
	return true
}
