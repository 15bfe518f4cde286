package ratelimit_test

import (
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/ratelimit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func TestBothLimitersCountAlike(t *testing.T) {
	t.Parallel()
	minute := ratelimit.Limit{Name: "minute", Key: "m", Calls: 2, Window: time.Minute}
	month := ratelimit.Limit{Name: "month", Key: "M", Calls: 3, Window: 720 * time.Hour}
	lowered := minute
	lowered.Calls = 1
	type limits = []ratelimit.Limit
	const s, µs = time.Second, time.Microsecond
	start := time.Now().Truncate(s).Add(123457 * µs)
	for name, l := range map[string]ratelimit.Limiter{"memory": new(ratelimit.Memory), "redis": ratelimit.Redis{Client: redistest.Start(t).Client()}} {
		for i, step := range []struct {
			at       time.Duration
			limits   limits
			refund   bool
			exceeded string
			wait     time.Duration
		}{
			{at: 0, limits: limits{minute, month}},
			{at: 0, limits: limits{minute, month}},
			{at: 0, limits: limits{minute, month}, refund: true},     // one of the two
			{at: 5 * s, limits: limits{minute, month}, refund: true}, // none
			{at: 20 * s, limits: limits{minute, month}},
			{at: 30 * s, limits: limits{month, minute}, exceeded: "minute", wait: 30 * s},
			{at: 30 * s, limits: limits{lowered}, exceeded: "minute", wait: 50 * s},
			{at: 60*s - µs, limits: limits{minute}, exceeded: "minute", wait: µs},
			{at: 60 * s, limits: limits{minute, month}}, // the refusals counted under neither
			{at: 61 * s, limits: limits{minute, month}, exceeded: "month", wait: month.Window - 61*s},
			{at: month.Window, limits: limits{minute, month}},
		} {
			now := start.Add(step.at)
			if l.Sweep(now); step.refund {
				l.Refund(t.Context(), step.limits, now)
				continue
			}
			exceeded, wait, err := l.Take(t.Context(), step.limits, now)
			if exceeded == nil {
				exceeded = new(ratelimit.Limit)
			}
			if err != nil || exceeded.Name != step.exceeded || wait != step.wait {
				t.Errorf("%s, step %d: got %q and %s, want %q and %s; %v", name, i, exceeded.Name, wait, step.exceeded, step.wait, err)
			}
		}
	}
}
