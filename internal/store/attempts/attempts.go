// Package attempts counts attempts in the store, so that a limit holds across
// restarts. An attempt over the limit writes nothing.
package attempts

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Limit allows Count attempts under Key, in a Window that begins with the first.
type Limit struct {
	Key    string
	Count  int
	Window time.Duration
}

// Exceeded is the error of an attempt over a limit.
type Exceeded struct{ RetryAfter time.Duration }

// Error says when to come back.
func (e *Exceeded) Error() string {
	return fmt.Sprintf("too many attempts; try again in %d min", int(math.Ceil(e.RetryAfter.Minutes())))
}

// Header is the value of a Retry-After header.
func (e *Exceeded) Header() string { return fmt.Sprint(int(math.Ceil(e.RetryAfter.Seconds()))) }

type counter struct {
	Used  int       `json:"used"`
	Until time.Time `json:"until"`
}

// Take counts one attempt under every limit, or under none if one is used up.
// Call it before the work, so that racing attempts cannot all get through.
func Take(ctx context.Context, st store.Store, limits ...Limit) error { return add(ctx, st, 1, limits) }

// Refund takes back an attempt that succeeded.
func Refund(ctx context.Context, st store.Store, limits ...Limit) error {
	return add(ctx, st, -1, limits)
}

func add(ctx context.Context, st store.Store, n int, limits []Limit) error {
	return st.Update(ctx, func(tx store.Tx) error {
		for _, limit := range limits {
			key := "throttle/" + store.Digest(limit.Key)
			c, err := store.Get[counter](tx, key)
			if errors.Is(err, store.ErrNotFound) {
				c.Until = time.Now().Add(limit.Window)
			} else if err != nil {
				return err
			}
			c.Used = max(c.Used+n, 0)
			if n > 0 && c.Used > limit.Count {
				return &Exceeded{RetryAfter: max(time.Until(c.Until), time.Second)}
			}
			if err := store.Put(tx, key, c, c.Until); err != nil {
				return err
			}
		}
		return nil
	})
}

// Network returns the addresses that count as one client: an IPv4 address, or an IPv6 /64.
func Network(addr netip.Addr) string {
	if addr.Is6() {
		prefix, _ := addr.Prefix(64)
		return prefix.String()
	}
	return addr.String()
}
