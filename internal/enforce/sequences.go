package enforce

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// sequenceRules returns the rules that could restrict the call, and those whose
// window it opens.
func (a *admission) sequenceRules() (restricting, starting []*model.SequenceRule) {
	for r := range policy.ControlsOf[*model.SequenceRule](a.host()) {
		if a.reaches(r.Restricts) || r.Action != model.RequireApproval && a.feeds(r.Restricts) {
			restricting = append(restricting, r)
		}
		if a.reaches(r.Starts) {
			starting = append(starting, r)
		}
	}
	return restricting, starting
}

// reaches reports whether the call does or reads something that matches.
func (a *admission) reaches(matches func(model.Called) bool) bool {
	return a.acts() && matches(a.called) || slices.ContainsFunc(a.verdict.indirect, matches)
}

// feeds reports whether the call gives input to an earlier tool call that matches.
func (a *admission) feeds(matches func(model.Called) bool) bool {
	v := &a.verdict
	givesInput := a.call.Method == "tasks/update" || a.call.Method == mcp.MethodResponse
	return givesInput && v.action.Tool != "" &&
		matches(model.Called{Server: v.caller.server.Name, Method: mcp.MethodCallTool, Tool: v.action.Tool, Effect: v.Grants.Effect})
}

// windowKeys are where the store keeps the time of the caller's last call that opened a
// rule's window. A delegated call counts for every agent in its chain.
func (a *admission) windowKeys(r *model.SequenceRule) (keys []string) {
	sess := a.call.Session
	key := func(who string) string { return store.StateKey(r.Ref().Path(), "windows/"+store.Digest(who)) }
	if r.Scope != "agent" {
		return []string{key(sess.Human)}
	}
	for _, actor := range append(sess.Delegators(), sess.Actor()) {
		keys = append(keys, key(session.Principal(sess.Human, actor)))
	}
	return keys
}

func (a *admission) openWindows(reader store.Reader, rules []*model.SequenceRule) (open []*model.SequenceRule, err error) {
	for _, r := range rules {
		for _, key := range a.windowKeys(r) {
			at, err := store.Get[time.Time](reader, key)
			if err != nil && !errors.Is(err, store.ErrNotFound) {
				return nil, err
			}
			if err == nil && a.now.Sub(at) < r.Duration() {
				open = append(open, r)
				break
			}
		}
	}
	return open, nil
}

// startWindows keeps each time for the longest window there can be, so that
// lengthening a rule's window applies to calls that have been made.
func (a *admission) startWindows(tx store.Tx, rules []*model.SequenceRule) (err error) {
	for _, r := range rules {
		now := a.cfg.Now().UTC()
		for _, key := range a.windowKeys(r) {
			err = errors.Join(err, store.Put(tx, key, now, now.Add(model.MaxWindow)))
		}
	}
	return err
}

func (a *admission) checkSequences(ctx context.Context) bool {
	restricting, _ := a.sequenceRules()
	_, ok := a.readSequences(ctx, restricting)
	return ok
}

// readSequences returns the rules whose windows are open, and whether the call passes them.
func (a *admission) readSequences(ctx context.Context, rules []*model.SequenceRule) ([]*model.SequenceRule, bool) {
	if rules == nil {
		return nil, true
	}
	var open []*model.SequenceRule
	err := a.cfg.Store.View(ctx, func(reader store.Reader) (err error) {
		open, err = a.openWindows(reader, rules)
		return err
	})
	if err != nil {
		return nil, a.storeFailed(err)
	}
	return open, a.passSequences(open)
}

// passSequences refuses the call unless an approval could answer every open rule.
func (a *admission) passSequences(open []*model.SequenceRule) bool {
	for _, r := range open {
		if name := "sequence_rule/" + r.Name; !slices.Contains(a.verdict.Rules, name) {
			a.verdict.Rules = append(a.verdict.Rules, name)
		}
		if r.Action != model.RequireApproval || !a.acts() {
			return a.refuse(policy.SequenceDenied, "sequence rule %q forbids this call for %s after an earlier one of yours. Do not retry, and do not use another tool for the same end.", r.Name, r.Window)
		}
	}
	return true
}
