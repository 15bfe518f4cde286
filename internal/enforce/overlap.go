package enforce

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// A restricted call announces itself and then reads the windows; a call that
// opens one writes it and then looks for such calls. So of two made at the same
// moment, either the restricted one is refused, or it is over before the other
// goes out. Among replicas, the announcement is a hold.

const (
	// overlapGrace is how long a call that opens a window waits for restricted calls
	// that are still under way, before it ends them.
	overlapGrace = 2 * time.Second
	// cutPatience is how long other replicas then get to end theirs.
	cutPatience   = 5 * time.Second
	overlapPoll   = 20 * time.Millisecond
	markRenewal   = time.Second
	overlapPrefix = "overlap/"
)

// mark is a restricted call's hold on a window.
type mark struct{ window, name, ticket string }

// overlap asks every replica to end the restricted calls of a window.
type overlap struct {
	Window string `json:"window"`
	Rule   string `json:"rule"`
	// Except is the mark of the call that opened it, if that is restricted too.
	Except string `json:"except,omitzero"`
}

func (in *inspection) markRestricted(ctx context.Context, rules []*model.SequenceRule) error {
	if rules == nil {
		return nil
	}
	in.mu.Lock()
	in.p.done, in.p.markName = make(chan struct{}), rand.Text()
	if _, open := in.open[in.p]; !open {
		close(in.p.done) // it has been ended meanwhile
	}
	for _, r := range rules {
		in.p.windows = append(in.p.windows, in.windowKeys(r)...)
	}
	in.mu.Unlock()
	if !in.Store.Shared() {
		return nil
	}
	for _, window := range in.p.windows {
		m := mark{window: window, name: in.p.markName}
		var err error
		if m.ticket, err = in.Holds.Take(ctx, m.window, m.name, in.markLife(), math.MaxInt32); err != nil {
			return err
		}
		in.p.marks = append(in.p.marks, m)
	}
	go in.renew(slices.Clone(in.p.marks), in.p.done)
	return nil
}

// markLife outlasts the calls of a replica that can no longer renew their marks.
func (c *Checkpoint) markLife() time.Duration { return c.MaxStaleness + 3*markRenewal }

func (c *Checkpoint) renew(marks []mark, done <-chan struct{}) {
	for tick := time.Tick(markRenewal); ; {
		select {
		case <-done:
			return
		case <-tick:
		}
		for _, m := range marks {
			_ = c.Holds.Renew(c.Alive, m.window, m.name, m.ticket, c.markLife()) // without the store, the call is ended
		}
	}
}

// unmark releases the call's marks, but for those on the windows to keep.
func (p *Permit) unmark(keep []string) {
	p.marks = slices.DeleteFunc(p.marks, func(m mark) bool {
		if slices.Contains(keep, m.window) {
			return false
		}
		_ = p.checkpoint.Holds.Release(p.checkpoint.Alive, m.window, m.name, m.ticket) // or it expires
		return true
	})
}

// restrictedBy returns the calls under way here that a window restricts.
func (c *Checkpoint) restrictedBy(o overlap) (found []*Permit) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for p := range c.open {
		if slices.Contains(p.windows, o.Window) && p.markName != o.Except {
			found = append(found, p)
		}
	}
	return found
}

func (c *Checkpoint) cutOverlap(p *Permit, o overlap) {
	v := verdict{version: c.Registry.Snapshot().Version(), findings: new(findings)}
	v = v.denied(policy.SequenceDenied, fmt.Sprintf("sequence rule %q forbids this call after another that you have made since.", o.Rule))
	v.Rules = []string{"sequence_rule/" + o.Rule}
	c.cut(p, v)
}

func (in *inspection) outlastRestricted(ctx context.Context, starting []*model.SequenceRule) error {
	in.p.unmark(in.p.windows) // an approval has answered the others
	if starting == nil {
		return nil
	}
	grace, cancel := context.WithTimeout(ctx, overlapGrace)
	defer cancel()
	var opened []overlap
	for _, r := range starting {
		for _, window := range in.windowKeys(r) {
			opened = append(opened, overlap{Window: window, Rule: r.Name, Except: in.p.markName})
		}
	}
	for _, o := range opened {
		for _, other := range in.restrictedBy(o) {
			select {
			case <-other.done:
			case <-grace.Done():
				in.cutOverlap(other, o)
			}
		}
		if in.Store.Shared() {
			if err := in.outlastElsewhere(ctx, grace, o); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *inspection) outlastElsewhere(ctx, grace context.Context, o overlap) error {
	own := 0
	if slices.Contains(in.p.windows, o.Window) {
		own = 1
	}
	await := func(patience context.Context) (over bool, err error) {
		for ; ; time.Sleep(overlapPoll) {
			if n, err := in.Holds.Count(ctx, o.Window); err != nil || n <= own || patience.Err() != nil {
				return n <= own, err
			}
		}
	}
	if over, err := await(grace); over || err != nil {
		return err
	}
	if err := store.Save(ctx, in.Store, overlapPrefix+rand.Text(), o, time.Now().Add(time.Minute)); err != nil {
		return err
	}
	patience, cancel := context.WithTimeout(ctx, cutPatience)
	defer cancel()
	if over, err := await(patience); over || err != nil {
		return err
	}
	return errors.New("another replica has not ended a call that this one would forbid")
}

// Follow has the checkpoint end the calls that other replicas ask it to.
func (c *Checkpoint) Follow(ctx context.Context) error {
	return c.Store.Follow(ctx, store.Follower{Prefix: overlapPrefix, Lazy: true, Apply: func(entries []store.Entry, _ bool) error {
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
