// Package registry keeps the declared objects: durably in the store, and
// compiled in the snapshot that decisions read.
package registry

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/secret"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Errors of a write, besides those of [policy.Snapshot.With].
var (
	ErrNotFound = errors.New("does not exist")
	ErrExists   = errors.New("already exists")
	ErrStale    = errors.New("has changed since it was read")
)

// Registry is safe for concurrent use. Reads never wait for a write.
type Registry struct {
	store   store.Store
	key     *secret.Key
	current atomic.Pointer[policy.Snapshot]

	mu       sync.Mutex // orders writes
	watchers []func()
}

// Open loads and compiles the stored policy.
func Open(ctx context.Context, st store.Store, key *secret.Key) (*Registry, error) {
	r := &Registry{store: st, key: key}
	return r, st.View(ctx, r.load)
}

// Snapshot returns the policy in force.
func (r *Registry) Snapshot() *policy.Snapshot { return r.current.Load() }

// OnChange has fn called after every write, before that write returns.
func (r *Registry) OnChange(fn func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watchers = append(r.watchers, fn)
}

// Write holds the conditions of a write.
type Write struct {
	// Create requires that the object does not exist. Otherwise it must.
	Create bool
	// Matches, if set, must accept the revision of the existing object.
	Matches func(revision uint64) bool
	// Key is the same in every attempt at one write. If the object's last
	// write had it, the write has happened already, and succeeds.
	Key string
	// Vet, if set, may refuse the policy that would result.
	Vet func(before, after *policy.Snapshot) error
	// Also, if set, makes more changes in the write's transaction.
	Also func(store.Tx) error
	// Record is called with the new policy version just before the write is
	// committed. If it fails, so does the write.
	Record func(version string) error
}

func (w Write) check(ref policy.Ref, old *policy.Entry) error {
	switch {
	case w.Create && old != nil:
		return fmt.Errorf("%s %w", ref, ErrExists)
	case !w.Create && old == nil:
		return fmt.Errorf("%s %w", ref, ErrNotFound)
	case !w.Create && w.Matches != nil && !w.Matches(old.Revision):
		return fmt.Errorf("%s %w: read it again, or run terraform plan again", ref, ErrStale)
	}
	return nil
}

// Put creates or replaces a valid object.
func (r *Registry) Put(ctx context.Context, obj policy.Object, w Write) (*policy.Entry, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ref, now := obj.Ref(), r.Snapshot()
	old := now.Get(ref)
	if err := w.check(ref, old); err != nil {
		if old != nil && r.lastWrittenBy(ctx, ref, w.Key) {
			return old, nil
		}
		return nil, err
	}
	if heir, ok := obj.(policy.Heir); ok {
		var was policy.Object
		if old != nil {
			was = old.Object
		}
		if problems := heir.Inherit(was); len(problems) > 0 {
			return nil, problems
		}
	}
	entry := policy.Entry{Object: obj, Revision: now.Revision() + 1, Born: now.Revision() + 1}
	if successor, ok := obj.(policy.Successor); old != nil && (!ok || successor.Continues(old.Object)) {
		entry.Born = old.Born
	}
	next, err := now.With(entry)
	if err != nil {
		return nil, err
	}
	return &entry, r.commit(ctx, next, w, func(tx store.Tx) error { return r.save(tx, entry, w.Key) })
}

// Delete removes an object, all that it owns, and the state kept about them.
func (r *Registry) Delete(ctx context.Context, ref policy.Ref, w Write) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.Snapshot()
	if err := w.check(ref, now.Get(ref)); err != nil {
		return err
	}
	return r.commit(ctx, now.Without(ref), w, func(tx store.Tx) error {
		return errors.Join(
			tx.Delete(recordKey(ref)),
			store.DeletePrefix(tx, recordKey(ref)+"/"),
			store.DeletePrefix(tx, store.StateKey(ref.Path(), "")),
		)
	})
}

func (r *Registry) commit(ctx context.Context, next *policy.Snapshot, w Write, change func(store.Tx) error) error {
	if w.Vet != nil {
		if err := w.Vet(r.Snapshot(), next); err != nil {
			return err
		}
	}
	next = next.At(next.Revision() + 1)
	err := r.store.Update(ctx, func(tx store.Tx) error {
		err := errors.Join(change(tx), store.Put(tx, revisionKey, next.Revision(), store.Forever))
		if err == nil && w.Also != nil {
			err = w.Also(tx)
		}
		if err != nil || w.Record == nil {
			return err
		}
		return w.Record(next.Version())
	})
	if err != nil {
		return err
	}
	r.current.Store(next)
	for _, fn := range r.watchers {
		fn()
	}
	return nil
}
