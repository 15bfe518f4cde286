// Package lease has short, exclusive leases on names. Replicas share them, as they share
// the store. They are cheaper than the store, and are not durable.
package lease

import (
	"context"
	"crypto/rand"
	"maps"
	"sync"
	"time"
)

// Manager grants leases. Leases are counted, and limited, by group.
type Manager interface {
	// Take leases a name for at most ttl, and returns a token that identifies this
	// lease. The token is "" if the name is leased already, or the group is at its limit.
	Take(ctx context.Context, group, name string, ttl time.Duration, limit int) (token string, err error)
	// Renew makes a lease last for ttl from now, if the token is its own.
	Renew(ctx context.Context, group, name, token string, ttl time.Duration) error
	// Release ends a lease, if the token is its own.
	Release(ctx context.Context, group, name, token string) error
	// Count returns how many names of a group are leased.
	Count(ctx context.Context, group string) (int, error)
}

// Memory has the leases of a daemon that has no replicas. Its zero value is ready.
type Memory struct {
	mu     sync.Mutex
	groups map[string]map[string]entry
	swept  time.Time
}

type entry struct {
	token string
	until time.Time
}

func expire(names map[string]entry, now time.Time) int {
	maps.DeleteFunc(names, func(_ string, e entry) bool { return !now.Before(e.until) })
	return len(names)
}

// Take implements [Manager].
func (m *Memory) Take(_ context.Context, group, name string, ttl time.Duration, limit int) (string, error) {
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
	names[name] = entry{rand.Text(), now.Add(ttl)}
	return names[name].token, nil
}

// Renew implements [Manager].
func (m *Memory) Renew(_ context.Context, group, name, token string, ttl time.Duration) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e := m.groups[group][name]; e.token == token && time.Now().Before(e.until) {
		m.groups[group][name] = entry{token, time.Now().Add(ttl)}
	}
	return nil
}

// Release implements [Manager].
func (m *Memory) Release(_ context.Context, group, name, token string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.groups[group][name].token == token {
		delete(m.groups[group], name)
	}
	return nil
}

// Count implements [Manager].
func (m *Memory) Count(_ context.Context, group string) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return expire(m.groups[group], time.Now()), nil
}
