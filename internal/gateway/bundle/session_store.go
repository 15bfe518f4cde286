package bundle

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/memo"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

func (r *request) sessionKey(part *session.Session) string {
	var address string
	if srv, ok := part.Target(r.bundle.Tenant); ok {
		address = srv.URL
	}
	return r.stateKey("links", fmt.Sprint(part.Server, " ", part.CreateRevision, " ", address))
}

func (r *request) storedSession(ctx context.Context, part *session.Session) (*memberSession, error) {
	s := new(memberSession)
	return s, r.service.config.Key.Load(ctx, r.service.config.Store, r.sessionKey(part), s)
}

// storeSession stores s in place of lost, unless another request has stored a session
// first. It returns the one that is in the store.
func (r *request) storeSession(ctx context.Context, part *session.Session, s, lost *memberSession) (stored *memberSession, err error) {
	config, key := &r.service.config, r.sessionKey(part)
	ttl := r.Host.MaxLifetime
	if s.ID == "" {
		ttl = sessionlessTTL
	}
	err = config.Store.Update(ctx, func(tx store.Tx) error {
		stored = new(memberSession)
		if config.Key.Get(tx, key, stored) == nil && stored.replaces(lost) {
			return nil
		}
		stored = s
		return config.Key.Put(tx, key, s, time.Now().Add(ttl))
	})
	return stored, err
}

func (r *request) forgetSession(ctx context.Context, part *session.Session) {
	_ = r.service.config.Store.Update(ctx, func(tx store.Tx) error { return tx.Delete(r.sessionKey(part)) }) // or it expires
}

// cacheTTL bounds how long a cached session is used after it has expired in the store,
// which announces changes but not expiry.
const cacheTTL = 10 * time.Second

// sessionCache keeps member sessions in memory, each until it changes in the store.
// Such a session allows nothing: the checkpoint decides on each message in it.
type sessionCache struct {
	// A slot is put before the store is read, so that a change meanwhile removes it.
	slots memo.Map[string, *atomic.Pointer[memberSession]]

	starting  sync.Mutex
	following atomic.Bool
}

// follow begins at the first call through a bundle, so a daemon with none pays nothing.
func (c *sessionCache) follow(ctx context.Context, st store.Store) error {
	if c.following.Load() {
		return nil
	}
	c.starting.Lock()
	defer c.starting.Unlock()
	if c.following.Load() {
		return nil
	}
	err := st.Follow(ctx, store.Follower{Prefix: store.StatePrefix, Lazy: true, Apply: func(entries []store.Entry, whole bool) error {
		if whole {
			c.slots.Clear()
		}
		for _, e := range entries {
			c.slots.Delete(e.Key)
		}
		return nil
	}})
	c.following.Store(err == nil)
	return err
}

// cachedSession is [request.storedSession] without a round trip. It may lag behind
// another replica's change, as all that follows the store does.
func (r *request) cachedSession(ctx context.Context, part *session.Session) (*memberSession, error) {
	cache, key := &r.service.cache, r.sessionKey(part)
	if slot, ok := cache.slots.Get(key); ok && slot.Load() != nil {
		return slot.Load(), nil
	}
	if err := cache.follow(ctx, r.service.config.Store); err != nil {
		return nil, err
	}
	slot := new(atomic.Pointer[memberSession])
	cache.slots.Put(key, slot, time.Now().Add(cacheTTL))
	s, err := r.storedSession(ctx, part)
	if err == nil {
		slot.Store(s)
	}
	return s, err
}
