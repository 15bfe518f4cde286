package registry

import (
	"context"
	"errors"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// version is a snapshot with the epoch of its revision. See [stamp].
type version struct {
	*policy.Snapshot
	epoch string
}

func (r *Registry) follower() store.Follower {
	return store.Follower{Prefix: recordPrefix + "/", Apply: r.follow}
}

// follow puts the stored policy in force, unless the store has lost writes, as
// Redis can in a failover. Then the newer policy stays until [Registry.RepairStore].
func (r *Registry) follow(entries []store.Entry, whole bool) error {
	now := r.current.Load()
	base := now
	if whole {
		base = &version{Snapshot: new(policy.Snapshot)}
	} else if r.storeBehind.Load() {
		return errors.New("the change is to an older policy")
	}
	next, err := r.compile(*base, entries)
	if err != nil {
		return err
	}
	lostWrites := next.epoch == now.epoch && next.Revision() < now.Revision()
	r.storeBehind.Store(lostWrites)
	if lostWrites {
		return nil
	}
	if next.epoch == "" && now.epoch != "" {
		r.log.Error("the store has lost all its data, so nothing is allowed: restore a backup, or run terraform apply")
	}
	r.current.Store(&next)
	r.onChange.Call()
	return nil
}

// compile applies entries, whose key order puts every owner first.
func (r *Registry) compile(from version, entries []store.Entry) (version, error) {
	b, at := from.Edit(), stamp{from.epoch, from.Revision()}
	var written []store.Entry
	for _, e := range entries {
		switch {
		case e.Value == nil:
			if old := from.AtPath(strings.TrimPrefix(e.Key, recordPrefix)); old != nil {
				b.Delete(old.Object.Ref())
			}
		case e.Key == stampKey:
			if err := r.key.Decode(e, &at); err != nil {
				return from, err
			}
		default:
			written = append(written, e)
		}
	}
	decoded, err := r.decodeAll(written)
	if err != nil {
		return from, err
	}
	for _, e := range decoded {
		if err := b.Put(e); err != nil {
			return from, err
		}
	}
	return version{b.Snapshot().At(at.Revision), at.Epoch}, nil
}

// RepairStore writes the policy in force to a store that has lost part of it.
func (r *Registry) RepairStore(ctx context.Context) error {
	if !r.storeBehind.Load() {
		return nil
	}
	return r.store.Update(ctx, func(tx store.Tx) error {
		if !r.storeBehind.Load() { // another replica came first
			return nil
		}
		now := r.current.Load()
		r.log.Warn("the store has lost recent writes: storing the policy again", "policy_version", now.Version())
		err := store.DeletePrefix(tx, recordPrefix+"/")
		for e := range now.All() {
			err = errors.Join(err, r.save(tx, *e, ""))
		}
		return errors.Join(err, r.key.Put(tx, stampKey, stamp{now.epoch, now.Revision()}, store.Forever))
	})
}

// Replace lets rewrite put another policy in the store, as a restore does. That
// policy must compile, and gets a version above both its own and the present one.
// record is called with it, and may refuse.
func (r *Registry) Replace(ctx context.Context, rewrite func(store.Tx) error, record func(version string) error) error {
	ctx, unlock, err := r.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	return r.update(ctx, func(tx store.Tx) error {
		if err := rewrite(tx); err != nil {
			return err
		}
		entries, err := r.follower().Read(tx)
		if err != nil {
			return err
		}
		v, err := r.compile(version{Snapshot: new(policy.Snapshot)}, entries)
		if err != nil {
			return err
		}
		next := v.At(max(v.Revision(), r.Snapshot().Revision()) + 1)
		if err := r.key.Put(tx, stampKey, r.stamp(next), store.Forever); err != nil {
			return err
		}
		return record(next.Version())
	})
}
