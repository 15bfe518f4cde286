package session

import (
	"context"
	"errors"
	"sync"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const countsPrefix = "session-counts/"

// Counts is how many calls a session has made that read or change something.
// Write is all the allowed ones that are not reads.
type Counts struct {
	Total  int64 `json:"total"`
	Read   int64 `json:"read"`
	Write  int64 `json:"write"`
	Denied int64 `json:"denied"`
}

func (c *Counts) add(o Counts) {
	c.Total, c.Read, c.Write, c.Denied = c.Total+o.Total, c.Read+o.Read, c.Write+o.Write, c.Denied+o.Denied
}

// callCounts holds the calls that are not in the store yet.
type callCounts struct {
	flushing sync.RWMutex // so that a reader sees each call once
	mu       sync.Mutex
	unsaved  map[string]Counts
}

func (t *callCounts) add(id string, n Counts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.unsaved == nil {
		t.unsaved = map[string]Counts{}
	}
	n.add(t.unsaved[id])
	t.unsaved[id] = n
}

// Count counts a call, in memory until the next [Manager.Flush].
func (m *Manager) Count(id string, allowed bool, effect model.Effect) {
	n := Counts{Total: 1, Denied: 1}
	if allowed && effect == model.Read {
		n = Counts{Total: 1, Read: 1}
	} else if allowed {
		n = Counts{Total: 1, Write: 1}
	}
	m.callCounts.add(id, n)
}

// Counts returns a session's calls so far.
func (m *Manager) Counts(ctx context.Context, id string) Counts {
	m.callCounts.flushing.RLock()
	defer m.callCounts.flushing.RUnlock()
	counts, _ := store.Load[Counts](ctx, m.store, countsPrefix+id) // there may be none yet
	m.callCounts.mu.Lock()
	defer m.callCounts.mu.Unlock()
	counts.add(m.callCounts.unsaved[id])
	return counts
}

// Flush adds the calls counted since the last time to the store.
func (m *Manager) Flush(ctx context.Context) error {
	t := &m.callCounts
	t.flushing.Lock()
	defer t.flushing.Unlock()
	t.mu.Lock()
	unsaved := t.unsaved
	t.unsaved = nil
	t.mu.Unlock()
	if unsaved == nil {
		return nil
	}
	err := m.store.Update(ctx, func(tx store.Tx) (err error) {
		for id, n := range unsaved {
			if s := m.Get(id); s != nil {
				saved, _ := store.Get[Counts](tx, countsPrefix+id)
				saved.add(n)
				// Longer than the session can last, even if it is used no more.
				err = errors.Join(err, store.Put(tx, countsPrefix+id, saved, s.keptUntil().Add(s.ExpiresAt.Sub(s.CreatedAt))))
			}
		}
		return err
	})
	if err != nil {
		for id, n := range unsaved {
			t.add(id, n)
		}
	}
	return err
}
