package sealed

import (
	"context"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Put seals v, and stores it with the label as its key.
func (k *Key) Put(tx store.Tx, label string, v any, expires time.Time) error {
	sealed, err := k.Seal(label, v)
	if err != nil {
		return err
	}
	return store.Put(tx, label, sealed, expires)
}

// Get reads into v what [Key.Put] stored.
func (k *Key) Get(r store.Reader, label string, v any) error {
	sealed, err := store.Get[[]byte](r, label)
	if err != nil {
		return err
	}
	return k.Open(label, sealed, v)
}

// Decode reads into v an entry that [Key.Put] stored.
func (k *Key) Decode(e store.Entry, v any) error {
	sealed, err := store.Decode[[]byte](e.Key, e.Value)
	if err != nil {
		return err
	}
	return k.Open(e.Key, sealed, v)
}

// Save is [Key.Put] in a transaction of its own.
func (k *Key) Save(ctx context.Context, st store.Store, label string, v any, expires time.Time) error {
	return st.Update(ctx, func(tx store.Tx) error { return k.Put(tx, label, v, expires) })
}

// Load is [Key.Get] in a transaction of its own.
func (k *Key) Load(ctx context.Context, st store.Store, label string, v any) error {
	return st.View(ctx, func(r store.Reader) error { return k.Get(r, label, v) })
}

// Take is [Key.Load] for what may be used once: it also deletes the value.
func (k *Key) Take(ctx context.Context, st store.Store, label string, v any) error {
	return st.Update(ctx, func(tx store.Tx) error {
		if err := k.Get(tx, label, v); err != nil {
			return err
		}
		return tx.Delete(label)
	})
}
