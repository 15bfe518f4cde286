package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// MaxHops is how often access can be handed on.
const MaxHops = 5

// Link is a session that another was delegated from.
type Link struct {
	Session string `json:"session"`
	// Actor is its [Session.Actor].
	Actor    string `json:"actor"`
	Verified bool   `json:"verified,omitzero"`
	// Bound is set if its tokens are bound to a key.
	Bound bool `json:"bound,omitzero"`
}

// Identity is the link's agent as policy sees it.
func (l Link) Identity() string {
	if l.Verified {
		return l.Actor
	}
	return ""
}

// Delegators names the agents that handed the access on, the first first.
func (s *Session) Delegators() (actors []string) {
	for _, link := range s.Chain {
		actors = append(actors, link.Actor)
	}
	return actors
}

// Terms are what a new session is limited to.
type Terms struct {
	Trust model.Trust `json:"trust"`
	Scope []string    `json:"scope,omitzero"`
	Until time.Time   `json:"until"`
}

// Terms returns the session's own, but for no longer than until.
func (s *Session) Terms(until time.Time) Terms {
	return Terms{s.Trust, s.Scope, earlier(s.ExpiresAt, until)}
}

// lifetimeSlack lets a request ask for the whole lifetime, although time passes while it is handled.
const lifetimeSlack = 10 * time.Second

// Narrow returns the terms that are asked for, with its own where those are
// silent. It fails if they go beyond its own.
func (t Terms) Narrow(asked Terms) (Terms, error) {
	switch {
	case asked.Trust.Rank() > t.Trust.Rank():
		return t, fmt.Errorf("trust goes up to %s here, and can only be narrowed", t.Trust)
	case asked.Scope != nil && len(intersect(t.Scope, asked.Scope)) != len(asked.Scope):
		return t, errors.New("a tool is outside the scope of the subject token, which can only be narrowed")
	case asked.Until.After(t.Until.Add(lifetimeSlack)):
		return t, fmt.Errorf("the lifetime goes up to %d s here, and can only be narrowed", int(time.Until(t.Until).Seconds()))
	}
	return Terms{cmp.Or(asked.Trust, t.Trust), intersect(t.Scope, asked.Scope), earlier(cmp.Or(asked.Until, t.Until), t.Until)}, nil
}

// MayDelegateTo says why access cannot be handed on to an agent, or returns nil.
func (s *Session) MayDelegateTo(agent string) error {
	switch {
	case agent == s.Agent || slices.Contains(s.Delegators(), agent):
		return errors.New("an agent cannot delegate to itself, or to one that is in the chain already")
	case len(s.Chain) >= MaxHops:
		return fmt.Errorf("the chain has %d hops, which is the limit", MaxHops)
	}
	return nil
}

// Delegated returns the session of an agent to which this one is handed on. The
// caller gives it its terms, its key and the agent's warrants.
func (s *Session) Delegated(agent string) *Session {
	return &Session{
		ID: NewID(), Host: s.Host, Server: s.Server, CreateRevision: s.CreateRevision, Members: s.Members, Human: s.Human, Agent: agent,
		Consent: Consent{Person: s.Consent.Person, ServerURL: s.Consent.ServerURL}, Federated: Federated{Groups: s.Federated.Groups},
		Warrants: slices.Clone(s.Warrants), Chain: append(slices.Clone(s.Chain), Link{s.ID, s.Actor(), s.Agent != "", s.Key.Method() != ""}),
	}
}

// ErrParentChanged means that a session lost something while it was being delegated.
var ErrParentChanged = errors.New("the subject token's session has been revoked or narrowed")

// CreateBelow stores a delegated session, unless its parent has lost something since it was read.
func (m *Manager) CreateBelow(ctx context.Context, parent, child *Session) error {
	ctx, unlock, err := m.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if now := m.Get(parent.ID); now == nil || now.hasLost(parent) {
		return ErrParentChanged
	}
	return m.save(ctx, child)
}

// hasLost reports whether a session may allow less than it did.
func (s *Session) hasLost(old *Session) bool {
	return s.over() || s.ExpiresAt.Before(old.ExpiresAt) || !reflect.DeepEqual(s.Subject(), old.Subject()) || !reflect.DeepEqual(s.Members, old.Members)
}

// withFallen adds to changed sessions the revocation of all that were delegated from
// one which loses something. A delegated session therefore never needs its parent looked up.
func (m *Manager) withFallen(changed []*Session) []*Session {
	lost := map[string]bool{}
	for _, s := range changed {
		if old := m.Get(s.ID); old != nil && s.hasLost(old) {
			lost[s.ID] = true
		}
	}
	if len(lost) == 0 {
		return changed
	}
	fallen := m.List(func(s *Session) bool {
		return s.RevokedAt.IsZero() && slices.ContainsFunc(s.Chain, func(l Link) bool { return lost[l.Session] })
	})
	changed = slices.Clip(changed)
	for _, s := range fallen {
		changed = append(changed, s.revoked()) // written last, so it counts
	}
	return changed
}
