package session

import (
	"context"
	"errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// A consent is pending until its client comes for the tokens. Whatever ends or
// narrows a session does the same to it, or a client could escape a
// revocation by redeeming its code afterwards.
const pendingPrefix = "consent/"

// editPending replaces the pending consents that match, and deletes those for
// which edit returns nil. The caller holds the lock.
func (m *Manager) editPending(ctx context.Context, match func(*Session) bool, edit func(*Session) *Session) error {
	var found []*Session
	err := m.store.View(ctx, func(r store.Reader) error {
		return store.Each(r, pendingPrefix, func(place string, sealed []byte) error {
			// One that does not open cannot be established either.
			if s := new(Session); m.key.Open(place, sealed, s) == nil && match(s) {
				found = append(found, s)
			}
			return nil
		})
	})
	if err != nil || len(found) == 0 {
		return err
	}
	return m.store.Update(ctx, func(tx store.Tx) (err error) {
		for _, s := range found {
			if next := edit(s); next != nil {
				err = errors.Join(err, m.key.Put(tx, pendingPrefix+s.ID, next, next.ExpiresAt))
			} else {
				err = errors.Join(err, tx.Delete(pendingPrefix+s.ID))
			}
		}
		return err
	})
}
