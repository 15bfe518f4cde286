package policy

import (
	"iter"
	"slices"
	"strings"
	"time"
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
	byMember   index[[]string] // team names, by folded address
	byGroup    index[[]string] // team names, by identity-provider group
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
		_, authority, _ := strings.Cut(h.Origin, "://")
		h.authority = authorityKey(authority)
		h.origins = setOf(o.AllowedOrigins, func(s string) string {
			origin, _ := BrowserOrigin(s)
			return origin
		})
	case *Server:
		h.editServer(o.Name, func(s *serverRules) { s.declare(o, e.Born) })
	case *Grant:
		h.editServer(o.Server, func(s *serverRules) { s.addGrant(o) })
	case *ToolOverride:
		h.editServer(o.Server, func(s *serverRules) { s.overrides = s.overrides.with(o.Tool, o) })
	case *Team:
		h.teams = h.teams.with(o.Name, o)
		h.editTeam(o, func(teams []string) []string { return append(slices.Clip(teams), o.Name) })
	case *DynamicMCP:
		h.Dynamic = Declaration[*DynamicMCP]{o, e.Born}
	case *Invariant:
		h.invariants = inserted(h.invariants, &invariantRule{o, setOf(o.Humans, FoldEmail), setOf(o.ExceptHumans, FoldEmail)})
	case *User:
		h.users = h.users.with(FoldEmail(o.Email), Declaration[*User]{o, e.Born})
	case *IdentityProvider:
		h.providers = h.providers.with(o.Name, Declaration[*IdentityProvider]{o, e.Born})
	case *Agent:
		h.agents = h.agents.with(o.Name, declareAgent(o, e.Born))
	case *TrustedIssuer:
		h.issuers = h.issuers.with(o.Name, Declaration[*TrustedIssuer]{o, e.Born})
	case *Bundle:
		h.bundles = h.bundles.with(o.Name, Declaration[*Bundle]{o, e.Born})
	default:
		h.controls.put(o)
	}
}

// remove takes an object out of a private copy of the host.
func (h *HostPolicy) remove(obj Object) {
	switch o := obj.(type) {
	case *Server:
		h.servers = h.servers.without(o.Name)
	case *Grant:
		h.editServer(o.Server, func(s *serverRules) { s.removeGrant(o) })
	case *ToolOverride:
		h.editServer(o.Server, func(s *serverRules) { s.overrides = s.overrides.without(o.Tool) })
	case *Team:
		h.teams = h.teams.without(o.Name)
		h.editTeam(o, func(teams []string) []string {
			return slices.DeleteFunc(slices.Clone(teams), func(name string) bool { return name == o.Name })
		})
	case *DynamicMCP:
		h.Dynamic = Declaration[*DynamicMCP]{}
	case *Invariant:
		h.invariants = removed(h.invariants, o)
	case *User:
		h.users = h.users.without(FoldEmail(o.Email))
	case *IdentityProvider:
		h.providers = h.providers.without(o.Name)
	case *Agent:
		h.agents = h.agents.without(o.Name)
	case *TrustedIssuer:
		h.issuers = h.issuers.without(o.Name)
	case *Bundle:
		h.bundles = h.bundles.without(o.Name)
	default:
		h.controls.remove(o)
	}
}

func (h *HostPolicy) editServer(name string, edit func(*serverRules)) {
	rules := new(serverRules)
	if old := h.servers.get(name); old != nil {
		*rules = *old
	}
	edit(rules)
	h.servers = h.servers.with(name, rules)
}

func (h *HostPolicy) editTeam(t *Team, edit func([]string) []string) {
	for member := range setOf(t.Members, FoldEmail) {
		h.byMember = editList(h.byMember, member, edit)
	}
	for group := range setOf(t.IDPGroups, nil) {
		h.byGroup = editList(h.byGroup, group, edit)
	}
}

// editList replaces the list at key. edit must not change its argument.
func editList[V any](x index[[]V], key string, edit func([]V) []V) index[[]V] {
	if list := edit(x.get(key)); len(list) > 0 {
		return x.with(key, list)
	}
	return x.without(key)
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
