package link

import (
	"context"
	"errors"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// DeleteAll deletes a person's stored logins on a host. That includes those to
// servers that they brought, and those that a change to a server has set aside.
// Call [Manager.ForgetAll] once the transaction is committed.
func DeleteAll(tx store.Tx, host, human string) error {
	var keys []string
	servers, own := store.StateKey(policy.KindHost.Ref(host).Path(), policy.KindServer.Segment+"/"), "/links/"+store.Digest(human)
	err := tx.Scan(servers, func(key string, _ []byte) error {
		if strings.HasSuffix(key, own) {
			keys = append(keys, key)
		}
		return nil
	})
	for _, key := range keys {
		err = errors.Join(err, tx.Delete(key))
	}
	return err
}

// ForgetAll drops a person's logins on a host from memory, and deletes any that
// a refresh under way has stored again.
func (m *Manager) ForgetAll(ctx context.Context, host, human string) error {
	var slots []*slot
	m.mu.RLock()
	for key, s := range m.slots {
		if key.host == host && key.human == human {
			slots = append(slots, s)
		}
	}
	m.mu.RUnlock()
	if slots == nil {
		return nil
	}
	for _, s := range slots {
		s.turn.Lock()
		s.current.Store(noLink)
		s.turn.Unlock()
	}
	return m.Store.Update(context.WithoutCancel(ctx), func(tx store.Tx) error { return DeleteAll(tx, host, human) })
}
