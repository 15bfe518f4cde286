package session

import (
	"context"
	"errors"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// follow takes in the stored sessions. A store can lose writes, as Redis may in
// a failover, or be given an old backup. Neither brings back what a session has lost.
func (m *Manager) follow(entries []store.Entry, whole bool) error {
	stored := make(map[string]*Session, len(entries))
	for _, e := range entries {
		var s *Session
		if e.Value != nil {
			if err := m.key.Decode(e, &s); err != nil {
				m.log.Error("ignoring a stored session", "error", err)
				s = nil
			}
		}
		stored[strings.TrimPrefix(e.Key, keyPrefix)] = s
	}
	m.mu.Lock()
	if whole {
		for id := range m.byID {
			if _, there := stored[id]; !there {
				stored[id] = nil
			}
		}
	}
	changed := false
	for id, s := range stored {
		changed = m.take(id, s) || changed
	}
	m.mu.Unlock()
	if changed {
		m.watchers.Call()
	}
	return nil
}

// take reports whether calls under way have to be judged again. s is nil if the
// store has no such session.
func (m *Manager) take(id string, s *Session) bool {
	old := m.byID[id]
	delete(m.ahead, id)
	switch {
	case s == nil && (old == nil || old.over()):
		return false
	case s == nil:
		delete(m.byID, id)
		return true
	case old != nil && (old.over() && !s.over() || s.over() == old.over() && s.Revision < old.Revision):
		m.ahead[id] = true
		return false
	}
	m.byID[id] = s
	return old != nil && s.hasLost(old)
}

// over reports whether the session has been ended for good.
func (s *Session) over() bool { return s.Ended || !s.RevokedAt.IsZero() }

// Mend writes back the sessions of which the store has an older state.
func (m *Manager) Mend(ctx context.Context) error {
	newer := func() (sessions []*Session) {
		m.mu.RLock()
		defer m.mu.RUnlock()
		for id := range m.ahead {
			if s := m.byID[id]; s != nil {
				sessions = append(sessions, s)
			}
		}
		return sessions
	}
	if newer() == nil {
		return nil
	}
	ctx, unlock, err := m.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	return m.save(ctx, newer()...)
}

// KeepEnded writes the sessions that have ended for good, in the transaction of
// a restore, so that the store never has one of them active again.
func (m *Manager) KeepEnded(tx store.Tx) (err error) {
	for _, s := range m.List((*Session).over) {
		err = errors.Join(err, m.key.Put(tx, keyPrefix+s.ID, s, s.keptUntil()))
	}
	return err
}
