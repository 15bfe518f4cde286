package lease_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/lease"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func onBoth(t *testing.T, test func(*testing.T, lease.Manager)) {
	t.Run("memory", func(t *testing.T) { test(t, new(lease.Memory)) })
	t.Run("redis", func(t *testing.T) { test(t, lease.Redis{Client: redistest.Start(t).Client()}) })
}

func take(t *testing.T, b lease.Manager, group, name string, life time.Duration, want bool) string {
	t.Helper()
	ticket, err := b.Take(t.Context(), group, name, life, 2)
	if err != nil || (ticket != "") != want {
		t.Fatalf("taking %s in %s: %q, %v", name, group, ticket, err)
	}
	return ticket
}

func wantCount(t *testing.T, b lease.Manager, group string, want int) {
	t.Helper()
	if n, err := b.Count(t.Context(), group); n != want || err != nil {
		t.Fatalf("%s has %d names, want %d; %v", group, n, want, err)
	}
}

func release(t *testing.T, b lease.Manager, group, name, ticket string) {
	t.Helper()
	if err := b.Release(t.Context(), group, name, ticket); err != nil {
		t.Fatal(err)
	}
}

func TestANameIsHeldOnceAndAGroupIsLimited(t *testing.T) {
	onBoth(t, func(t *testing.T, b lease.Manager) {
		wantCount(t, b, "g", 0)
		release(t, b, "g", "a", "no ticket")
		first := take(t, b, "g", "a", time.Hour, true)
		take(t, b, "g", "a", time.Hour, false)
		second := take(t, b, "g", "b", time.Hour, true)
		take(t, b, "g", "c", time.Hour, false)
		take(t, b, "other", "a", time.Hour, true)
		release(t, b, "g", "a", second)
		wantCount(t, b, "g", 2)
		release(t, b, "g", "a", first)
		take(t, b, "g", "c", time.Hour, true)
		wantCount(t, b, "other", 1)
	})
}

func TestAHoldLapsesAloneAndItsTicketWithIt(t *testing.T) {
	onBoth(t, func(t *testing.T, b lease.Manager) {
		take(t, b, "g", "long", time.Hour, true)
		lapsed := take(t, b, "g", "short", 10*time.Millisecond, true)
		time.Sleep(30 * time.Millisecond)
		take(t, b, "g", "short", time.Hour, true)
		release(t, b, "g", "short", lapsed)
		wantCount(t, b, "g", 2)
	})
}

func TestOfRacersOneHoldsAName(t *testing.T) {
	onBoth(t, func(t *testing.T, b lease.Manager) {
		var wg sync.WaitGroup
		var holders atomic.Int32
		for range 20 {
			wg.Go(func() {
				if ticket, _ := b.Take(t.Context(), "g", "a", time.Hour, 100); ticket != "" {
					holders.Add(1)
				}
			})
		}
		if wg.Wait(); holders.Load() != 1 {
			t.Errorf("%d hold the name", holders.Load())
		}
	})
}
