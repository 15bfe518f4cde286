// Package lease keeps short-lived claims on names: cheaper than the store, shared
// among replicas as it is, but not durable.
package lease

import (
	"context"
	"crypto/rand"
	"maps"
	"sync"
	"time"
)

// Board is where names are held. Names are counted, and limited, by group.
type Board interface {
	// Take holds a name for at most life, and returns a ticket that tells this
	// hold from any other. The ticket is "" if the name is held already, or the
	// group has limit others.
	Take(ctx context.Context, group, name string, life time.Duration, limit int) (ticket string, err error)
	// Renew has a hold last for life from now, if the ticket is its own.
	Renew(ctx context.Context, group, name, ticket string, life time.Duration) error
	// Release ends a hold, if the ticket is its own.
	Release(ctx context.Context, group, name, ticket string) error
	// Count returns how many names of a group are held.
	Count(ctx context.Context, group string) (int, error)
}

// Memory is the board of a daemon that has no replicas. Its zero value is ready.
type Memory struct {
	mu     sync.Mutex
	groups map[string]map[string]entry
	swept  time.Time
}

type entry struct {
	ticket string
	until  time.Time
}

func expire(names map[string]entry, now time.Time) int {
	maps.DeleteFunc(names, func(_ string, e entry) bool { return !now.Before(e.until) })
	return len(names)
}

// Take implements [Board].
func (m *Memory) Take(_ context.Context, group, name string, life time.Duration, limit int) (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if m.groups == nil {
		m.groups = map[string]map[string]entry{}
	} else if now.Sub(m.swept) > time.Minute {
		m.swept = now
		maps.DeleteFunc(m.groups, func(_ string, names map[string]entry) bool { return expire(names, now) == 0 })
	}
	if m.groups[group] == nil {
		m.groups[group] = map[string]entry{}
	}
	names := m.groups[group]
	if now.Before(names[name].until) || len(names) >= limit && expire(names, now) >= limit {
		return "", nil
	}
	names[name] = entry{rand.Text(), now.Add(life)}
	return names[name].ticket, nil
}

// Renew implements [Board].
func (m *Memory) Renew(_ context.Context, group, name, ticket string, life time.Duration) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e := m.groups[group][name]; e.ticket == ticket && time.Now().Before(e.until) {
		m.groups[group][name] = entry{ticket, time.Now().Add(life)}
	}
	return nil
}

// Release implements [Board].
func (m *Memory) Release(_ context.Context, group, name, ticket string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.groups[group][name].ticket == ticket {
		delete(m.groups[group], name)
	}
	return nil
}

// Count implements [Board].
func (m *Memory) Count(_ context.Context, group string) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return expire(m.groups[group], time.Now()), nil
}
