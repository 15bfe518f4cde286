// Package session keeps sessions. A session is one agent's access to one server
// on behalf of one person; every token names one, and dies with it.
package session

import (
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Session is immutable once it has been created.
type Session struct {
	ID     string `json:"id"`
	Host   string `json:"host"`
	Server string `json:"server"`
	// Born is that of the server, which ties the session to this declaration of it.
	Born uint64 `json:"born"`
	// Human is folded with [policy.FoldEmail].
	Human string `json:"human"`
	// Agent is the agent's verified identity.
	Agent string       `json:"agent"`
	Trust policy.Trust `json:"trust"`
	// Scope is the ceiling on tools. Nil sets none.
	Scope     []string  `json:"scope,omitzero"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at"`
	RevokedAt time.Time `json:"revoked_at,omitzero"`
}

// Status is the state of a session. Only an active one may be used.
type Status string

// The states.
const (
	Active  Status = "active"
	Revoked Status = "revoked"
	Expired Status = "expired"
	// Ended means that the session's server, or its host, has been deleted.
	Ended Status = "ended"
)

// Resolve returns the session's state under a policy and, if it is active, its server.
func (s *Session) Resolve(snapshot *policy.Snapshot, now time.Time) (policy.ServerPolicy, Status) {
	srv, declared := snapshot.Host(s.Host).Server(s.Server)
	switch {
	case !s.RevokedAt.IsZero():
		return policy.ServerPolicy{}, Revoked
	case !now.Before(s.ExpiresAt):
		return policy.ServerPolicy{}, Expired
	case !declared || srv.Born != s.Born:
		return policy.ServerPolicy{}, Ended
	}
	return srv, Active
}

// Subject is the session as policy sees it.
func (s *Session) Subject() policy.Subject {
	return policy.Subject{Human: s.Human, Agent: s.Agent, Trust: s.Trust, Scope: s.Scope}
}

// Principal identifies who owns what the session opens upstream: transport
// sessions, streams and tasks. It outlives a token, so that an agent with a
// new one can carry on.
func (s *Session) Principal() string { return s.Human + "\x00" + s.Agent }

// Filter selects the sessions that match every field that is set.
type Filter struct{ ID, Host, Server, Human, Agent string }

// Matches reports whether the filter selects a session.
func (f Filter) Matches(s *Session) bool {
	is := func(want, have string) bool { return want == "" || want == have }
	return is(f.ID, s.ID) && is(f.Host, s.Host) && is(f.Server, s.Server) &&
		is(policy.FoldEmail(f.Human), s.Human) && is(f.Agent, s.Agent)
}
