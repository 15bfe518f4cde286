package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
)

var cedarPeer = peer{daemonPeer + "+cedar", findDaemon, startDaemonWithRule}

// cedarRule lets [smallCall] pass, and not [forbiddenCall].
const cedarRule = `forbid (principal, action, resource)
unless { context.arguments.repo like "acme/*" && context.arguments.number < 1000 };`

var forbiddenCall = call{method: methodCall, tool: issueTool, arguments: `"repo":"other/api","number":42`}

func startDaemonWithRule(ctx context.Context, st *stage, path string) (*target, error) {
	t, err := startDaemon(ctx, st, path)
	if err != nil {
		return nil, err
	}
	rule := object{"host": "acme", "name": "own-repos", "tools": []string{issueTool}, "cedar": cedarRule}
	return t, t.daemon.api.send(ctx, http.MethodPut, "/hosts/acme/rules/own-repos", rule, new(object))
}

func judgeRule(ctx context.Context, b *bench, all results) error {
	ruled := all.of(cedarPeer.name)
	if err := proveRule(ctx, b.upstream, ruled.target); err != nil {
		return fmt.Errorf("the rule is not in force: %w", err)
	}
	fmt.Fprintln(b.out, "A call that the rule forbids was refused and audited, and did not reach the upstream.")
	fmt.Fprintf(b.out, "With the rule, a call takes %s times the CPU.\n", spread(ruled.cpuRatios(all.of(daemonPeer))))
	return nil
}

// proveRule makes the forbidden call.
func proveRule(ctx context.Context, u upstream, t *target) error {
	c, err := connect(ctx, t, false)
	if err != nil {
		return err
	}
	defer c.close()
	return u.sees(ctx, func() error {
		r, err := c.exchange(ctx, c.encode(http.MethodPost, forbiddenCall.request("")))
		if err != nil {
			return err
		}
		if answer, _, err := r.answer([]byte(firstIDText)); err != nil || answer.Error == nil || answer.Error.Data.Reason != "rule_denied" {
			return fmt.Errorf("a call that it forbids got %.300q", r.body)
		}
		err = t.daemon.audit.catchUp()
		if err == nil && t.daemon.audit.denied != 1 {
			return errors.New("the audit log does not have its one refusal")
		}
		return err
	})
}
