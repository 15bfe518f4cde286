package enforce

import (
	"cmp"
	"context"
	"errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// errRefused rolls a transaction back. The verdict says why.
var errRefused = errors.New("refused")

// commit makes the last checks and their consequences one step: that no
// sequence rule has come to forbid the call, that its approval is used, and
// that the windows which it opens are open before it goes out.
func (a *admission) commit(ctx context.Context) bool {
	if a.tryCommit(ctx) {
		return true
	}
	if a.limits != nil {
		a.cfg.Limiter.Refund(ctx, a.limits, a.now) // waiting for an approval must not use a limit up
	}
	return false
}

func (a *admission) tryCommit(ctx context.Context) bool {
	restricting, starting := a.sequenceRules()
	if err := a.announceRestricted(ctx, restricting); err != nil {
		return a.storeFailed(err)
	}
	if a.verdict.allowed() && starting == nil {
		// There is nothing to write, unless an open window asks for approval.
		open, ok := a.readSequences(ctx, restricting)
		if !ok || open == nil {
			return ok
		}
	}

	var announce func()
	err := a.cfg.Store.Update(ctx, func(tx store.Tx) error {
		open, err := a.openWindows(tx, restricting)
		if err != nil {
			return err
		}
		if !a.passSequences(open) || ctx.Err() != nil {
			return cmp.Or(ctx.Err(), errRefused)
		}
		if open != nil || a.verdict.Gate != policy.NoGate {
			announce, err = a.useApproval(tx, open)
			if err != nil || !a.verdict.allowed() {
				return err // nil stores a new request for approval
			}
		}
		return a.startWindows(tx, starting)
	})
	switch {
	case errors.Is(err, errRefused):
		return false
	case err != nil:
		return a.storeFailed(err)
	case announce != nil:
		announce()
	}
	if !a.verdict.allowed() {
		return false
	}
	if err := a.awaitRestricted(ctx, starting); err != nil {
		a.permit.DidNotRun(ctx)
		return a.storeFailed(err)
	}
	return true
}
