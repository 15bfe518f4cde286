package enforce

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/ratelimit"
)

// takeLimits counts the call against all its rate limits, or against none.
func (a *admission) takeLimits(ctx context.Context) bool {
	if !a.acts() {
		return true
	}
	limits := a.limitsOfCall()
	if limits == nil {
		return true
	}
	exceeded, wait, err := a.cfg.Limiter.Take(ctx, limits, a.now)
	if err != nil {
		return a.storeFailed(err)
	}
	if exceeded == nil {
		a.limits = limits
		return true
	}
	v := &a.verdict
	v.retryAfter = time.Duration(math.Ceil(wait.Seconds())) * time.Second
	v.Rules = append(v.Rules, "rate_limit/"+exceeded.Name)
	return a.refuse(policy.RateLimited, "rate limit %q allows %s in %s. Retry in %s.", exceeded.Name, plain.Count(exceeded.Calls, "call"), exceeded.Window, v.retryAfter)
}

// limitsOfCall has a delegated call count for every agent of its chain.
func (a *admission) limitsOfCall() (limits []ratelimit.Limit) {
	sess := a.call.Session
	for _, declared := range policy.Selecting[*model.RateLimit](a.host(), &a.verdict.caller.subject, a.called) {
		for _, agent := range append(sess.Delegators(), sess.Actor()) {
			limit := ratelimit.Limit{Name: declared.Name, Key: a.limitKey(declared, agent), Calls: declared.Calls, Window: declared.Duration()}
			if !slices.Contains(limits, limit) {
				limits = append(limits, limit)
			}
		}
	}
	return limits
}

// limitKey names the count that the call adds to. Redis stores it, so its form is fixed.
func (a *admission) limitKey(declared *model.RateLimit, agent string) string {
	sess := a.call.Session
	values := map[string]string{
		"human":  sess.Human,
		"agent":  agent,
		"server": sess.Server,
		"tool":   sess.Server + "/" + cmp.Or(a.called.Implied, a.called.Tool, a.called.Method),
	}
	key := []string{sess.Host, declared.Name}
	for _, per := range model.RateKeys {
		if slices.Contains(declared.Per, per) {
			key = append(key, per, values[per])
		}
	}
	return strings.Join(key, "\x00")
}
