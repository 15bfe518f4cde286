package session

import (
	"context"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// A person has one session for each client and server. Consenting again to the
// same or less changes that session, and every token that it has. Consenting
// to more replaces it, so that no token handed out earlier gains anything.

// Sibling returns the active session that a new consent concerns, or nil.
func (m *Manager) Sibling(snapshot *policy.Snapshot, s *Session) *Session {
	now := time.Now()
	found := m.List(func(other *Session) bool {
		if other.Consent.ClientID != s.Consent.ClientID || other.Host != s.Host || other.Server != s.Server || other.Human != s.Human {
			return false
		}
		_, status := other.Resolve(snapshot, now)
		return status == Active
	})
	if len(found) == 0 {
		return nil
	}
	return found[len(found)-1]
}

// Narrow applies at once whatever a new consent takes away, whether or not the
// client ever comes for its tokens.
func (m *Manager) Narrow(ctx context.Context, snapshot *policy.Snapshot, s *Session) error {
	m.write.Lock()
	defer m.write.Unlock()
	old := m.Sibling(snapshot, s)
	if old == nil {
		return nil
	}
	narrowed := *old
	if s.Trust.Rank() < old.Trust.Rank() {
		narrowed.Trust = s.Trust
	}
	narrowed.Scope = intersect(old.Scope, s.Scope)
	return m.change(ctx, &narrowed)
}

// Establish puts a consent in force and returns its session. record is called
// with that session first; if it fails, nothing changes.
func (m *Manager) Establish(ctx context.Context, snapshot *policy.Snapshot, s Session, record func(*Session) error) (*Session, error) {
	m.write.Lock()
	defer m.write.Unlock()
	now := time.Now().UTC()
	s.ID, s.CreatedAt, s.Consent.UsedAt = NewID(), now, now
	s.ExpiresAt = s.Consent.end(snapshot.Host(s.Host))
	changed := []*Session{&s}
	if old := m.Sibling(snapshot, &s); old != nil && covers(old, &s) {
		s.ID, s.CreatedAt = old.ID, old.CreatedAt
	} else if old != nil {
		changed = append(changed, old.revoked())
	}
	if err := record(&s); err != nil {
		return nil, err
	}
	return &s, m.change(ctx, changed...)
}

// covers reports whether next allows nothing that old does not.
func covers(old, next *Session) bool {
	return next.Trust.Rank() <= old.Trust.Rank() &&
		(old.Scope == nil || next.Scope != nil && len(intersect(old.Scope, next.Scope)) == len(next.Scope))
}

// intersect returns the tools in both scopes, where nil has them all.
func intersect(a, b []string) []string {
	if a == nil {
		return b
	}
	if b == nil {
		return a
	}
	return slices.DeleteFunc(slices.Clone(b), func(tool string) bool { return !slices.Contains(a, tool) })
}

// Touch notes that an active session is in use. It writes at most once a
// minute, or ten times within a shorter idle timeout.
func (m *Manager) Touch(ctx context.Context, host *policy.HostPolicy, s *Session) error {
	due := func() bool {
		return s != nil && s.Consented() && s.RevokedAt.IsZero() && time.Since(s.Consent.UsedAt) >= min(time.Minute, host.IdleTimeout/10)
	}
	if !due() {
		return nil
	}
	m.write.Lock()
	defer m.write.Unlock()
	if s = m.Get(s.ID); !due() {
		return nil
	}
	used := *s
	used.Consent.UsedAt = time.Now().UTC()
	used.ExpiresAt = used.Consent.end(host)
	return m.save(ctx, &used)
}

// UpdateGroups gives a person's sessions the groups of their latest sign-in
// at the same identity provider.
func (m *Manager) UpdateGroups(ctx context.Context, host string, p policy.Person) error {
	m.write.Lock()
	defer m.write.Unlock()
	sessions := m.List(func(s *Session) bool {
		was := &s.Consent.Person
		return s.Host == host && was.Email == p.Email && was.Provider == p.Provider && !slices.Equal(was.Groups, p.Groups)
	})
	for i, s := range sessions {
		sessions[i] = new(*s)
		sessions[i].Consent.Person.Groups = p.Groups
	}
	return m.change(ctx, sessions...)
}
