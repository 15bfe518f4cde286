package console

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
)

const (
	partiesPerPage = 25
	// maxCounted is how many of a party's sessions, the newest, have their calls
	// added up. Each is a read of the store.
	maxCounted = 100
)

var partiesPage = parse("parties.html")

// party is a human or an agent on one host, with its sessions.
type party struct {
	Host, ID string
	// Newest is the latest session, which says how an agent is named.
	Newest            sessionView
	Active, Revocable int
	Sessions          []sessionView
	Servers           string
	// Others counts a human's agents, or an agent's humans.
	Others  int
	Calls   session.Counts
	Partial bool
}

func humanOf(s *session.Session) string { return s.Human }

func (c *Console) humans(r *request) error {
	return c.parties(r, "Humans", "human", humanOf, (*session.Session).Actor)
}

func (c *Console) agents(r *request) error {
	return c.parties(r, "Agents", "agent", (*session.Session).Actor, humanOf)
}

// parties groups the sessions by id. kind is the filter that selects one group.
func (c *Console) parties(r *request, title, kind string, id, other func(*session.Session) string) error {
	byID := map[[2]string]*party{}
	for _, s := range c.visibleSessions(r, session.Filter{}) {
		key := [2]string{s.Host, id(s.Session)}
		if byID[key] == nil {
			byID[key] = &party{Host: key[0], ID: key[1], Newest: s}
		}
		p := byID[key]
		p.Sessions = append(p.Sessions, s)
		if s.Status == session.Active {
			p.Active++
		}
	}
	found := slices.DeleteFunc(slices.Collect(maps.Values(byID)), func(p *party) bool {
		return !finds(r.param("q"), p.ID, p.Host) && (kind == "human" || !finds(r.param("q"), p.Newest.Consent.ClientName))
	})
	slices.SortFunc(found, func(a, b *party) int {
		return cmp.Or(min(b.Active, 1)-min(a.Active, 1), strings.Compare(a.ID, b.ID), strings.Compare(a.Host, b.Host))
	})
	view := struct {
		Kind, Done string
		Parties    []*party
		Pager      pager
	}{Kind: kind, Done: r.revoked()}
	view.Parties, view.Pager = paginate(r, "page", title, partiesPerPage, found)
	for _, p := range view.Parties {
		c.sumUp(r, p, other)
	}
	return r.render(partiesPage, title, view)
}

func (c *Console) sumUp(r *request, p *party, other func(*session.Session) string) {
	servers, others := map[string]bool{}, map[string]bool{}
	for i, s := range p.Sessions {
		servers[cmp.Or(s.Upstream(), s.Server)], others[other(s.Session)] = true, true
		// The parts of a bundle's session are neighbours, and share its counts.
		p.Partial = i >= maxCounted
		if !p.Partial && (i == 0 || p.Sessions[i-1].ID != s.ID) {
			n := c.api.Sessions.Counts(r.Context(), s.ID)
			p.Calls = session.Counts{Total: p.Calls.Total + n.Total, Read: p.Calls.Read + n.Read, Write: p.Calls.Write + n.Write, Denied: p.Calls.Denied + n.Denied}
		}
	}
	p.Servers, p.Others, p.Revocable = access.Few(slices.Sorted(maps.Keys(servers)), 3), len(others), revocable(p.Sessions)
}
