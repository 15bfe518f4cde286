package session

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// The session of a bundle has the bundle's name as its Server, and can itself call
// nothing. Each call is made with a part of it: a copy that looks like a session
// of one of its servers, and that is never stored.

// Member is what a bundle's session has of one server.
type Member struct {
	Server         string      `json:"server"`
	CreateRevision uint64      `json:"born"`
	Trust          model.Trust `json:"trust"`
	// Scope has the server's own names of tools. Nil sets no ceiling.
	Scope []string `json:"scope,omitzero"`
}

// IsBundle reports whether the session is a bundle's, and not a part of one.
func (s *Session) IsBundle() bool { return s.Members != nil }

// BundleName is that of the session's bundle, or of the one that it is a part of, or "".
func (s *Session) BundleName() string {
	if s.IsBundle() {
		return s.Server
	}
	return s.PartOf
}

// Member returns what the session has of a server.
func (s *Session) Member(server string) (Member, bool) {
	if i := slices.IndexFunc(s.Members, func(m Member) bool { return m.Server == server }); i >= 0 {
		return s.Members[i], true
	}
	return Member{}, false
}

func (s *Session) part(m Member) *Session {
	part := *s
	part.PartOf, part.Members = s.Server, nil
	part.Server, part.CreateRevision, part.Trust, part.Scope = m.Server, m.CreateRevision, m.Trust, m.Scope
	return &part
}

// Part returns the session's part for a server, or nil if a host's policy leaves it none.
func (s *Session) Part(host *policy.HostPolicy, server string) *Session {
	if m, ok := s.Member(server); ok && s.keeps(host, m) {
		return s.part(m)
	}
	return nil
}

// Current returns a session, or a part of one, as it is now, with its server and its
// state. The session is nil unless it is active.
func (m *Manager) Current(snapshot *policy.Snapshot, was *Session, now time.Time) (*Session, policy.ServerPolicy, Status) {
	sess := m.Get(was.ID)
	if sess == nil {
		return nil, policy.ServerPolicy{}, Expired
	}
	srv, status := sess.Resolve(snapshot, now)
	if status != Active {
		return nil, srv, status
	}
	if was.PartOf == "" {
		return sess, srv, Active
	}
	host := snapshot.Host(sess.Host)
	if b, ok := host.Bundle(was.PartOf); ok && b.Disabled {
		return nil, srv, BundleDisabled
	}
	part := sess.Part(host, was.Server)
	if part == nil {
		return nil, srv, LeftBundle
	}
	srv, status = part.Resolve(snapshot, now)
	if status != Active {
		return nil, srv, status
	}
	return part, srv, Active
}

// PartID is the session's id and, for a part of a bundle's session, its server. Requests
// for approval belong to it, so that none covers another server's tool of the same name.
func (s *Session) PartID() string {
	if s.PartOf != "" {
		return s.ID + "/" + s.Server
	}
	return s.ID
}

// Parts returns every [Session.Part].
func (s *Session) Parts(host *policy.HostPolicy) (parts []*Session) {
	for _, m := range s.kept(host) {
		parts = append(parts, s.part(m))
	}
	return parts
}

func (s *Session) keeps(host *policy.HostPolicy, m Member) bool {
	b, ok := host.Bundle(s.Server)
	if !ok || b.CreateRevision != s.CreateRevision {
		return false
	}
	srv, ok := b.Member(m.Server)
	return ok && srv.CreateRevision == m.CreateRevision
}

// kept returns the members that are still in the bundle, as they were declared then.
func (s *Session) kept(host *policy.HostPolicy) []Member {
	return slices.DeleteFunc(slices.Clone(s.Members), func(m Member) bool { return !s.keeps(host, m) })
}

// Join makes a new session that of a bundle, with these of its servers. Call
// [Session.LimitMembers] once it has its trust and scope.
func (s *Session) Join(b policy.BundlePolicy, servers []policy.ServerPolicy) {
	s.Server, s.CreateRevision, s.Members = b.Name, b.CreateRevision, []Member{}
	for _, srv := range servers {
		s.Members = append(s.Members, Member{Server: srv.Name, CreateRevision: srv.CreateRevision, Trust: model.High})
	}
}

// LimitMembers holds each member of a new session to the session's own trust and
// scope. That scope has the bundle's names of tools.
func (s *Session) LimitMembers(host *policy.HostPolicy) {
	b, declared := host.Bundle(s.Server)
	s.Members = slices.Clone(s.Members)
	for i, m := range s.Members {
		limit := Member{Trust: s.Trust}
		if s.Scope != nil {
			limit.Scope = []string{}
		}
		for j := 0; declared && j < len(s.Scope); j++ {
			if server, tool, _ := b.Split(s.Scope[j]); server == m.Server {
				limit.Scope = append(limit.Scope, tool)
			}
		}
		s.Members[i] = m.narrowed(limit)
	}
}

func (m Member) narrowed(to Member) Member {
	if to.Trust.Rank() < m.Trust.Rank() {
		m.Trust = to.Trust
	}
	m.Scope = intersect(m.Scope, to.Scope)
	return m
}

// narrowedMembers returns what both sessions have.
func (s *Session) narrowedMembers(to *Session) []Member {
	both := slices.Clone(s.Members[:0])
	for _, m := range s.Members {
		if other, ok := to.Member(m.Server); ok {
			both = append(both, m.narrowed(other))
		}
	}
	return both
}

func coversMembers(old, next *Session) bool {
	return !slices.ContainsFunc(next.Members, func(m Member) bool {
		had, ok := old.Member(m.Server)
		return !ok || had.CreateRevision != m.CreateRevision || m.Trust.Rank() > had.Trust.Rank() || !coversScope(had.Scope, m.Scope)
	})
}

// Matching returns the session if it matches, and otherwise those of its parts that do.
func (s *Session) Matching(match func(*Session) bool) (found []*Session) {
	if match(s) {
		return []*Session{s}
	}
	for _, m := range s.Members {
		if part := s.part(m); match(part) {
			found = append(found, part)
		}
	}
	return found
}

// RevokeParts takes the parts that match out of bundles' sessions, and out of
// pending consents. It returns them, marked as revoked.
func (m *Manager) RevokeParts(ctx context.Context, match func(*Session) bool) (revoked []*Session, _ error) {
	ctx, unlock, err := m.lock(ctx)
	if err != nil {
		return nil, err
	}
	defer unlock()
	var changed []*Session
	lost := map[string][]string{} // servers, by session
	for _, s := range m.List(func(s *Session) bool { return s.IsBundle() && !s.isTerminated() }) {
		next := s.without(func(member Member) bool {
			part := s.part(member)
			if !match(part) {
				return false
			}
			revoked, lost[s.ID] = append(revoked, part.revoked()), append(lost[s.ID], member.Server)
			return true
		})
		if len(next.Members) == 0 {
			next = next.revoked()
		}
		if lost[s.ID] != nil {
			changed = append(changed, next)
		}
	}
	return revoked, errors.Join(m.save(ctx, changed...), m.editPending(ctx, (*Session).IsBundle, func(s *Session) *Session {
		return s.without(func(member Member) bool {
			return match(s.part(member)) ||
				slices.ContainsFunc(changed, func(old *Session) bool { return s.isSibling(old) && slices.Contains(lost[old.ID], member.Server) })
		})
	}))
}

func (s *Session) without(lost func(Member) bool) *Session {
	next := *s
	next.Members = slices.DeleteFunc(slices.Clone(s.Members), lost)
	return &next
}
