package sealed

import (
	"context"
	"errors"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// CheckKey holds a value sealed with the key that the store is encrypted with.
const CheckKey = "meta/key-check"

// ErrNotTheStoresKey means that none of the keys is the store's.
var ErrNotTheStoresKey = errors.New("the secret key is not the one that this store was encrypted with")

// Follow has the key seal with whichever of its keys the store is encrypted
// with, from now on. So replicas change over together, however they were restarted.
func (k *Key) Follow(ctx context.Context, st store.Store) error {
	err := st.Follow(ctx, store.Follower{Prefix: CheckKey, Apply: func(entries []store.Entry, _ bool) error {
		unclaimed := len(entries) == 0 || entries[0].Value == nil
		k.unclaimed.Store(unclaimed)
		if unclaimed {
			return nil
		}
		_, by := k.openEntry(entries[0])
		if by == nil {
			return ErrNotTheStoresKey
		}
		k.active.Store(by)
		return nil
	}})
	if err != nil {
		return err
	}
	return k.Claim(ctx, st)
}

// Claim marks an empty store as encrypted with this key.
func (k *Key) Claim(ctx context.Context, st store.Store) error {
	if !k.unclaimed.Load() {
		return nil
	}
	return st.Update(ctx, func(tx store.Tx) error {
		if !k.unclaimed.Load() { // another replica came first
			return nil
		}
		return k.Put(tx, CheckKey, true, store.Forever)
	})
}

func (k *Key) openEntry(e store.Entry) ([]byte, *subkeys) {
	sealed, _ := store.Decode[[]byte](e.Key, e.Value) // other values are not sealed
	return k.open(e.Key, sealed)
}

// UsesOld reports whether the store is still encrypted with an old key.
func (k *Key) UsesOld() bool { return k.active.Load() != k.all[0] }

// Rotate encrypts everything with the newest key, and returns how many values
// it had to encrypt again.
func (k *Key) Rotate(tx store.Tx) (n int, err error) {
	var changed []store.Entry
	err = tx.Scan("", func(e store.Entry) error {
		if k.reseal(&e, k.all[0]) {
			changed = append(changed, e)
		}
		return nil
	})
	for _, e := range changed {
		err = errors.Join(err, tx.Put(e.Key, e.Value, e.Expires))
	}
	return len(changed), err
}

// Adopt encrypts an entry from a backup with the store's key, if it has an old one.
func (k *Key) Adopt(e *store.Entry) { k.reseal(e, k.active.Load()) }

func (k *Key) reseal(e *store.Entry, to *subkeys) (changed bool) {
	plain, by := k.openEntry(*e)
	if by == nil || by == to {
		return false
	}
	e.Value, _ = json.Marshal(to.seal(e.Key, plain)) // bytes always encode
	return true
}
