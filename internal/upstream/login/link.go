// Package login keeps each person's own login at an upstream server. There the
// gateway is the OAuth client: it finds the server's authorization server,
// sends the person to it, and stores and refreshes their tokens.
//
// A link is found only by its server and its person together, and is sealed to
// that place, so one person's token cannot serve another.
package login

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// ErrLoginNeeded means that only a new login by the person can help.
var ErrLoginNeeded = errors.New("the person must log in to the server again")

// Manager is safe for concurrent use once its fields are set.
type Manager struct {
	Store store.Store
	Key   *sealed.Key
	// Outside reaches the endpoints that servers advertise. It must refuse private addresses.
	Outside *http.Client
	Log     *slog.Logger

	mu    sync.RWMutex
	slots map[slotKey]*slot
	// byStoreKey has the same slots.
	byStoreKey map[string]*slot
}

// link is the stored record. It is immutable; a change stores a copy.
type link struct {
	// CreateRevision and URL are the server's. A token is never sent to another address.
	CreateRevision uint64 `json:"born"`
	URL            string `json:"url"`
	// Dead is set once the server wants a new login. Challenge is how it said so.
	Dead      bool     `json:"dead,omitzero"`
	Challenge []string `json:"challenge,omitzero"`

	Client  client       `json:"client,omitzero"`
	Access  model.Secret `json:"access_token,omitzero"`
	Refresh model.Secret `json:"refresh_token,omitzero"`
	// Expires and RefreshAt are zero for a token that does not expire.
	Expires   time.Time `json:"expires,omitzero"`
	RefreshAt time.Time `json:"refresh_at,omitzero"`
	// RenewedAt is when a token that the server refused was last replaced.
	RenewedAt time.Time `json:"renewed_at,omitzero"`
}

type slotKey struct{ host, server, human string }

// slot is one link in memory.
type slot struct {
	current atomic.Pointer[link] // nil until loaded; empty if there is none
	usedAt  atomic.Int64

	mu      sync.Mutex
	changes atomic.Uint64 // of the stored link
}

// outdate has the link read again.
func (s *slot) outdate() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changes.Add(1)
	s.current.Store(nil)
}

// keep remembers a link, unless the stored one has changed since it was read.
func (s *slot) keep(l *link, changes uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changes.Load() == changes {
		s.current.Store(l)
	}
}

func storeKey(srv policy.ServerPolicy, human string) string {
	return store.StateKey(srv.Ref().Path(), "links/"+store.Digest(human))
}

func (m *Manager) slot(srv policy.ServerPolicy, human string) *slot {
	key := slotKey{srv.Host, srv.Name, human}
	m.mu.RLock()
	s := m.slots[key]
	if s != nil {
		s.usedAt.Store(time.Now().Unix())
	}
	m.mu.RUnlock()
	if s != nil {
		return s
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.slots == nil {
		m.slots, m.byStoreKey = map[slotKey]*slot{}, map[string]*slot{}
	}
	if s = m.slots[key]; s == nil {
		s = new(slot)
		m.slots[key], m.byStoreKey[storeKey(srv, human)] = s, s
	}
	s.usedAt.Store(time.Now().Unix())
	return s
}

// Sweep frees the memory of links that have not been used for an hour.
func (m *Manager) Sweep(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	idle := func(s *slot) bool { return now.Sub(time.Unix(s.usedAt.Load(), 0)) > time.Hour }
	maps.DeleteFunc(m.slots, func(_ slotKey, s *slot) bool { return idle(s) })
	maps.DeleteFunc(m.byStoreKey, func(_ string, s *slot) bool { return idle(s) })
}

// Follow has a link read again once it has changed in the store.
func (m *Manager) Follow(ctx context.Context) error {
	return m.Store.Follow(ctx, store.Follower{Prefix: store.StatePrefix, Lazy: true, Apply: func(entries []store.Entry, whole bool) error {
		m.mu.RLock()
		defer m.mu.RUnlock()
		if whole {
			for _, s := range m.slots {
				s.outdate()
			}
		}
		for _, e := range entries {
			if s := m.byStoreKey[e.Key]; s != nil {
				s.outdate()
			}
		}
		return nil
	}})
}

var noLink = new(link)

// forServer returns l if it was made for the server as it is declared now.
func (l *link) forServer(srv policy.ServerPolicy) *link {
	if l.CreateRevision != srv.CreateRevision || l.URL != srv.URL || !srv.TakesLogins() || !l.Dead && !l.Client.suits(srv) {
		return noLink
	}
	return l
}

// get returns a person's link, which is noLink if there is none.
func (m *Manager) get(ctx context.Context, srv policy.ServerPolicy, human string) (*link, error) {
	if l := m.slot(srv, human).current.Load(); l != nil {
		return l.forServer(srv), nil
	}
	return m.edit(ctx, srv, human, func(l *link) *link { return l })
}

// edit replaces a link with what change makes of it, one caller at a time
// among all replicas, since a refresh token may be good for one use.
func (m *Manager) edit(ctx context.Context, srv policy.ServerPolicy, human string, change func(*link) *link) (*link, error) {
	return m.replace(ctx, srv, human, false, change)
}

// replace is [Manager.edit], which stores a new login whatever became of the old one.
func (m *Manager) replace(ctx context.Context, srv policy.ServerPolicy, human string, newLogin bool, change func(*link) *link) (*link, error) {
	s, key := m.slot(srv, human), storeKey(srv, human)
	ctx, unlock, err := m.Store.Lock(ctx, key)
	if err != nil {
		return nil, err
	}
	defer unlock()
	changes := s.changes.Load()
	old := s.current.Load()
	if old == nil {
		old = new(link)
		if err := m.Key.Load(ctx, m.Store, key, old); err != nil && !errors.Is(err, store.ErrNotFound) {
			return nil, fmt.Errorf("reading an upstream login: %w", err)
		}
		s.keep(old, changes)
	}
	old = old.forServer(srv)
	next := change(old)
	if next == old {
		return old, nil
	}
	// In memory first: after a refresh the old tokens may be void, stored or not.
	s.keep(next, changes)
	if next == noLink {
		return next, m.Store.Update(ctx, func(tx store.Tx) error { return tx.Delete(key) })
	}
	err = m.Store.Update(context.WithoutCancel(ctx), func(tx store.Tx) error {
		// A refresh must not bring back a login that was deleted while it ran.
		if _, err := tx.Get(key); errors.Is(err, store.ErrNotFound) && old.Access != "" && !newLogin {
			next = noLink
			s.outdate()
			return nil
		}
		return m.Key.Put(tx, key, next, time.Now().Add(srv.Tenant.MaxLifetime+model.Day))
	})
	return next, err
}

// Target returns a server as a person reaches it: with their own token, fresh,
// if they have logged in to it.
func (m *Manager) Target(ctx context.Context, srv policy.ServerPolicy, human string) (upstream.Target, error) {
	to := upstream.Target{ServerPolicy: srv, Human: human}
	if srv.IsDynamic() {
		to.Person = human
	}
	if !srv.TakesLogins() {
		return to, nil
	}
	l, err := m.get(ctx, srv, human)
	if err == nil && l.due() {
		l, err = m.edit(ctx, srv, human, func(l *link) *link { return m.refreshIfDue(ctx, srv, l) })
	}
	switch {
	case err != nil:
		m.Log.Error("cannot use an upstream login", "host", srv.Host, "server", srv.Name, "error", err)
		return to, errors.New("the gateway cannot read or store the person's login")
	case l.Dead:
		return to, ErrLoginNeeded
	case l.expired():
		return to, errors.New("the person's token has expired, and its authorization server does not answer")
	case l.Access != "":
		to.Person, to.Bearer = human, l.Access
	}
	return to, nil
}

// NeedsLogin reports whether the server is known to want a new login.
func (m *Manager) NeedsLogin(ctx context.Context, srv policy.ServerPolicy, human string) bool {
	l, err := m.get(ctx, srv, human)
	return err == nil && l.Dead
}

// Linked reports whether the gateway holds a working login.
func (m *Manager) Linked(ctx context.Context, srv policy.ServerPolicy, human string) bool {
	l, err := m.get(ctx, srv, human)
	return err == nil && l.Access != ""
}

// Challenge returns the WWW-Authenticate header with which the server last
// asked for a login.
func (m *Manager) Challenge(ctx context.Context, srv policy.ServerPolicy, human string) []string {
	if l, err := m.get(ctx, srv, human); err == nil {
		return l.Challenge
	}
	return nil
}

// Forget deletes a person's login, and has the server ask them for a new one.
func (m *Manager) Forget(ctx context.Context, srv policy.ServerPolicy, human string) error {
	_, err := m.edit(ctx, srv, human, func(*link) *link { return noLink })
	return err
}
