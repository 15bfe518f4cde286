package bundle

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/memo"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// knownLife bounds how long a link is used after it has expired, of which no follower is told.
const knownLife = 10 * time.Second

// knownLinks keeps the links in use in memory, each until it changes in the store.
// A link allows nothing: the checkpoint decides on each message that goes over it.
type knownLinks struct {
	// A slot is put before the store is read, so that a change meanwhile removes it.
	slots memo.Map[string, *atomic.Pointer[link]]

	starting  sync.Mutex
	following atomic.Bool
}

// follow begins at the first call through a bundle, so a daemon with none pays nothing.
func (k *knownLinks) follow(ctx context.Context, st store.Store) error {
	if k.following.Load() {
		return nil
	}
	k.starting.Lock()
	defer k.starting.Unlock()
	if k.following.Load() {
		return nil
	}
	err := st.Follow(ctx, store.Follower{Prefix: store.StatePrefix, Lazy: true, Apply: func(entries []store.Entry, whole bool) error {
		if whole {
			k.slots.Clear()
		}
		for _, e := range entries {
			k.slots.Delete(e.Key)
		}
		return nil
	}})
	k.following.Store(err == nil)
	return err
}

// knownLink is [request.storedLink] without a round trip. It may lag behind
// another replica's change, as all that follows the store does.
func (r *request) knownLink(ctx context.Context, part *session.Session) (*link, error) {
	known, key := &r.service.known, r.linkKey(part)
	if slot, ok := known.slots.Get(key); ok && slot.Load() != nil {
		return slot.Load(), nil
	}
	if err := known.follow(ctx, r.service.config.Store); err != nil {
		return nil, err
	}
	slot := new(atomic.Pointer[link])
	known.slots.Put(key, slot, time.Now().Add(knownLife))
	l, err := r.storedLink(ctx, part)
	if err == nil {
		slot.Store(l)
	}
	return l, err
}
