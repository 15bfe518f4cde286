package enforce

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// A sequence rule must hold for two calls that are made at the same moment. So a call
// that a rule restricts announces itself and then reads the windows, and a call that
// opens a window writes it and then looks for such calls. Either the restricted call is
// refused, or it is over before the other goes out. Among replicas, the announcement is a lease.

const (
	// overlapGrace is how long a call that opens a window waits for restricted calls
	// that are still under way, before it ends them.
	overlapGrace = 2 * time.Second
	// remoteCutTimeout is how long other replicas then get to end theirs.
	remoteCutTimeout = 5 * time.Second
	overlapPoll      = 20 * time.Millisecond
	leaseRenewal     = time.Second
	overlapPrefix    = "overlap/"
)

// restriction is the announcement of a call that sequence rules could restrict.
type restriction struct {
	// name tells the call from others, on any replica.
	name    string
	windows []string
	// done is closed when the call ends.
	done chan struct{}
	// leases has a ticket for each window, where there are replicas. Only the call's own goroutine uses it.
	leases map[string]string
}

// overlap asks every replica to end the restricted calls of a window.
type overlap struct {
	Window string `json:"window"`
	Rule   string `json:"rule"`
	// Except names the call that opened it, if that is restricted too.
	Except string `json:"except,omitzero"`
}

func (a *admission) announceRestricted(ctx context.Context, rules []*model.SequenceRule) error {
	if rules == nil {
		return nil
	}
	r := &a.permit.restricted
	a.mu.Lock()
	r.name, r.done = rand.Text(), make(chan struct{})
	if _, open := a.open[a.permit]; !open {
		close(r.done) // it has been ended meanwhile
	}
	for _, rule := range rules {
		r.windows = append(r.windows, a.windowKeys(rule)...)
	}
	a.mu.Unlock()
	if !a.cfg.Store.Shared() {
		return nil
	}
	r.leases = map[string]string{}
	for _, window := range r.windows {
		ticket, err := a.cfg.Leases.Take(ctx, window, r.name, a.leaseTTL(), math.MaxInt32)
		if err != nil {
			return err
		}
		r.leases[window] = ticket
	}
	go a.renew(r.name, maps.Clone(r.leases), r.done)
	return nil
}

// leaseTTL is longer than a replica keeps serving without the store, so a lease cannot
// expire while its call still runs.
func (c *Checkpoint) leaseTTL() time.Duration { return c.cfg.MaxStaleness + 3*leaseRenewal }

func (c *Checkpoint) renew(name string, leases map[string]string, done <-chan struct{}) {
	tick := time.Tick(leaseRenewal)
	for {
		select {
		case <-done:
			return
		case <-tick:
		}
		for window, ticket := range leases {
			_ = c.cfg.Leases.Renew(c.alive, window, name, ticket, c.leaseTTL()) // without the store, the call is ended
		}
	}
}

// releaseLeases releases the call's leases, but for those on the windows to keep.
func (p *Permit) releaseLeases(keep []string) {
	c, r := p.checkpoint, &p.restricted
	for window, ticket := range r.leases {
		if !slices.Contains(keep, window) {
			_ = c.cfg.Leases.Release(c.alive, window, r.name, ticket) // or it expires
			delete(r.leases, window)
		}
	}
}

// restrictedBy returns the calls under way here that a window restricts.
func (c *Checkpoint) restrictedBy(o overlap) (found []*Permit) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for p := range c.open {
		if slices.Contains(p.restricted.windows, o.Window) && p.restricted.name != o.Except {
			found = append(found, p)
		}
	}
	return found
}

func (c *Checkpoint) cutOverlap(p *Permit, o overlap) {
	v := verdict{version: c.cfg.Registry.Snapshot().Version()}
	v.deny(policy.SequenceDenied, fmt.Sprintf("sequence rule %q forbids this call after another that you have made since.", o.Rule))
	v.Rules = []string{"sequence_rule/" + o.Rule}
	c.cut(p, v)
}

// awaitRestricted returns once no call is under way that the new windows restrict.
func (a *admission) awaitRestricted(ctx context.Context, starting []*model.SequenceRule) error {
	a.permit.releaseLeases(a.permit.restricted.windows) // an approval has answered the others
	if starting == nil {
		return nil
	}
	grace, cancel := context.WithTimeout(ctx, overlapGrace)
	defer cancel()
	var opened []overlap
	for _, r := range starting {
		for _, window := range a.windowKeys(r) {
			opened = append(opened, overlap{Window: window, Rule: r.Name, Except: a.permit.restricted.name})
		}
	}
	for _, o := range opened {
		for _, other := range a.restrictedBy(o) {
			select {
			case <-other.restricted.done:
			case <-grace.Done():
				a.cutOverlap(other, o)
			}
		}
		if a.cfg.Store.Shared() {
			if err := a.awaitReplicas(ctx, grace, o); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *admission) awaitReplicas(ctx, grace context.Context, o overlap) error {
	if over, err := a.pollLeases(ctx, grace, o.Window); over || err != nil {
		return err
	}
	if err := store.Save(ctx, a.cfg.Store, overlapPrefix+rand.Text(), o, time.Now().Add(time.Minute)); err != nil {
		return err
	}
	deadline, cancel := context.WithTimeout(ctx, remoteCutTimeout)
	defer cancel()
	if over, err := a.pollLeases(ctx, deadline, o.Window); over || err != nil {
		return err
	}
	return errors.New("another replica has not ended a call that this one would forbid")
}

// pollLeases reports whether all other calls have released a window before the deadline.
func (a *admission) pollLeases(ctx, deadline context.Context, window string) (bool, error) {
	mine := 0
	if slices.Contains(a.permit.restricted.windows, window) {
		mine = 1
	}
	for {
		held, err := a.cfg.Leases.Count(ctx, window)
		if err != nil {
			return false, err
		}
		if held <= mine {
			return true, nil
		}
		select {
		case <-deadline.Done():
			return false, nil
		case <-time.After(overlapPoll):
		}
	}
}

// Follow has the checkpoint end the calls that other replicas ask it to.
func (c *Checkpoint) Follow(ctx context.Context) error {
	return c.cfg.Store.Follow(ctx, store.Follower{Prefix: overlapPrefix, Lazy: true, Apply: func(entries []store.Entry, _ bool) error {
		for _, e := range entries {
			if o, err := store.Decode[overlap](e.Key, e.Value); err == nil {
				for _, p := range c.restrictedBy(o) {
					c.cutOverlap(p, o)
				}
			}
		}
		return nil
	}})
}
