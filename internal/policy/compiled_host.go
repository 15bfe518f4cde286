package policy

import (
	"cmp"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/radix"
)

// HostPolicy is one host's part of a [Snapshot]. Nothing in it refers to
// another host.
type HostPolicy struct {
	*Host
	// Born tells this host from an earlier one of the same name.
	Born uint64
	// Origin is the normal form of the host's URL.
	Origin string
	// The parsed forms of the host's durations.
	IdleTimeout, MaxLifetime, TokenLifetime time.Duration
	Dynamic                                 Declaration[*DynamicMCP]

	authority  string
	origins    map[string]bool
	servers    index[*serverRules]
	bundles    index[Declaration[*Bundle]]
	teams      index[*Team]
	users      index[Declaration[*User]] // by folded address
	providers  index[Declaration[*IdentityProvider]]
	agents     index[*DeclaredAgent]
	issuers    index[Declaration[*TrustedIssuer]]
	invariants []*invariantRule // by name
	controls   controls
	byMember   memberships         // by folded address
	byGroup    memberships         // by identity-provider group
	exclusive  []*IdentityProvider // those with exclusive domains

	// draft is that of the [Builder] which made this copy, and alone may change it.
	draft *radix.Draft
}

// AllowsOrigin reports whether a web page at origin may call the host.
func (h *HostPolicy) AllowsOrigin(origin string) bool {
	return origin == h.Origin || h.origins[origin]
}

// Server returns a server's compiled policy.
func (h *HostPolicy) Server(name string) (ServerPolicy, bool) {
	if h == nil {
		return ServerPolicy{}, false
	}
	rules := h.servers.get(name)
	return ServerPolicy{serverRules: rules, Tenant: h}, rules != nil
}

// Servers yields the host's servers in name order.
func (h *HostPolicy) Servers() iter.Seq[ServerPolicy] {
	return func(yield func(ServerPolicy) bool) {
		for rules := range h.servers.under("") {
			if !yield(ServerPolicy{serverRules: rules, Tenant: h}) {
				return
			}
		}
	}
}

// inTeam reports whether the subject's human belongs to a team.
func (h *HostPolicy) inTeam(sub *Subject, team string) bool {
	if slices.Contains(h.byMember.get(sub.Human), team) {
		return true
	}
	for _, group := range sub.Groups {
		if slices.Contains(h.byGroup.get(group), team) {
			return true
		}
	}
	return false
}

// put adds an object to a private copy of the host. old is what it replaces.
func (h *HostPolicy) put(e Entry, old *Entry) {
	if old != nil && old.Object.Ref().Kind != KindServer {
		h.remove(old.Object)
	}
	switch o := e.Object.(type) {
	case *Host:
		h.Host, h.Born = o, e.Born
		h.IdleTimeout, h.MaxLifetime = duration(o.SessionIdleTimeout), duration(o.SessionMaxLifetime)
		h.TokenLifetime = duration(o.AccessTokenLifetime)
		h.Origin, _ = CanonicalOrigin(o.URL)
		h.authority = o.authority()
		h.origins = setOf(o.AllowedOrigins, func(s string) string {
			origin, _ := BrowserOrigin(s)
			return origin
		})
	case *Server:
		h.editServer(o.Name).declare(o, e.Born)
	case *Grant:
		h.editServer(o.Server).grants.add(h.draft, o)
	case *ToolOverride:
		h.editServer(o.Server).overrides.set(h.draft, o.Tool, o)
	case *Team:
		h.teams.set(h.draft, o.Name, o)
		h.setMembers(o, true)
	case *DynamicMCP:
		h.Dynamic = Declaration[*DynamicMCP]{o, e.Born}
	case *Invariant:
		h.invariants = inserted(h.invariants, &invariantRule{o, setOf(o.Humans, FoldEmail), setOf(o.ExceptHumans, FoldEmail)})
	case *User:
		h.users.set(h.draft, FoldEmail(o.Email), Declaration[*User]{o, e.Born})
	case *IdentityProvider:
		h.providers.set(h.draft, o.Name, Declaration[*IdentityProvider]{o, e.Born})
		if len(o.ExclusiveDomains) > 0 {
			h.exclusive = inserted(h.exclusive, o)
		}
	case *Agent:
		h.agents.set(h.draft, o.Name, declareAgent(o, e.Born))
	case *TrustedIssuer:
		h.issuers.set(h.draft, o.Name, Declaration[*TrustedIssuer]{o, e.Born})
	case *Bundle:
		h.bundles.set(h.draft, o.Name, Declaration[*Bundle]{o, e.Born})
	default:
		h.controls.put(h.draft, o)
	}
}

// remove takes an object out of a private copy of the host.
func (h *HostPolicy) remove(obj Object) {
	switch o := obj.(type) {
	case *Host: // put sets all of its fields anew
	case *Server:
		h.servers.delete(h.draft, o.Name)
	case *Grant:
		h.editServer(o.Server).grants.remove(h.draft, o)
	case *ToolOverride:
		h.editServer(o.Server).overrides.delete(h.draft, o.Tool)
	case *Team:
		h.teams.delete(h.draft, o.Name)
		h.setMembers(o, false)
	case *DynamicMCP:
		h.Dynamic = Declaration[*DynamicMCP]{}
	case *Invariant:
		h.invariants = removed(h.invariants, o)
	case *User:
		h.users.delete(h.draft, FoldEmail(o.Email))
	case *IdentityProvider:
		h.providers.delete(h.draft, o.Name)
		h.exclusive = removed(h.exclusive, o)
	case *Agent:
		h.agents.delete(h.draft, o.Name)
	case *TrustedIssuer:
		h.issuers.delete(h.draft, o.Name)
	case *Bundle:
		h.bundles.delete(h.draft, o.Name)
	default:
		h.controls.remove(h.draft, o)
	}
}

// editServer returns a server's rules as a copy that may be changed.
func (h *HostPolicy) editServer(name string) *serverRules {
	rules := h.servers.get(name)
	if rules == nil || rules.draft != h.draft {
		rules = new(*cmp.Or(rules, new(serverRules)))
		rules.draft = h.draft
		h.servers.set(h.draft, name, rules)
	}
	return rules
}

func (h *HostPolicy) setMembers(t *Team, in bool) {
	for _, member := range t.Members {
		h.byMember.set(h.draft, FoldEmail(member), t.Name, in)
	}
	for _, group := range t.IDPGroups {
		h.byGroup.set(h.draft, group, t.Name, in)
	}
}

// inserted returns a copy of a list with one more entry, in the order of their IDs.
func inserted[T Object](list []T, entry T) []T {
	i, _ := slices.BinarySearchFunc(list, entry.Ref().ID(), func(e T, id string) int { return strings.Compare(e.Ref().ID(), id) })
	return slices.Insert(slices.Clone(list), i, entry)
}

// removed returns a copy of a list without an object.
func removed[T Object](list []T, obj Object) []T {
	return slices.DeleteFunc(slices.Clone(list), func(e T) bool { return e.Ref() == obj.Ref() })
}
