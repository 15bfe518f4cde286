package console

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

const (
	sessionsPerPage = 50
	// revokedParam tells the page after a revocation how many sessions it ended.
	revokedParam = "revoked"
)

var sessionsPage = parse("sessions.html")

type sessionView struct {
	*session.Session
	Status    session.Status
	Calls     session.Counts
	Ends      time.Time
	MayRevoke bool
	// Servers are the parts that a bundle's session still has.
	Servers []*session.Session
}

// visibleSessions returns the sessions that match and that the visitor may see, newest first.
func (c *Console) visibleSessions(r *request, filter session.Filter) (all []sessionView) {
	now := time.Now()
	match := func(s *session.Session) bool { return filter.Matches(s) && admin.CanOn(r.by, rbac.ReadActivity, s) }
	var found []*session.Session
	for _, s := range c.api.Sessions.List(func(s *session.Session) bool { return s.IsBundle() || match(s) }) {
		found = append(found, s.Matching(match)...)
	}
	for _, s := range slices.Backward(found) {
		_, status := s.Resolve(r.snapshot, now)
		all = append(all, sessionView{
			Session: s, Status: status, Ends: s.End(r.snapshot.Host(s.Host)),
			MayRevoke: status == session.Active && admin.CanOn(r.by, rbac.RevokeSessions, s),
			Servers:   s.Parts(r.snapshot.Host(s.Host)),
		})
	}
	return all
}

func revocable(sessions []sessionView) (n int) {
	for _, s := range sessions {
		if s.MayRevoke {
			n++
		}
	}
	return n
}

// placeOf reads the filters host and server. The server may be written HOST/NAME, as the pages show it.
func placeOf(get func(string) string) (host, server string) {
	host, server = get("host"), get("server")
	if on, name, _ := strings.Cut(server, "/"); on != "" && name != "" && (host == "" || host == on) {
		return on, name
	}
	return host, server
}

func filterOf(get func(string) string) session.Filter {
	host, server := placeOf(get)
	return session.Filter{ID: get("id"), Host: host, Server: server, Human: get("human"), Agent: get("agent")}
}

// revoked words what the revocation before this page did, if there was one.
func (r *request) revoked() string {
	switch n, err := strconv.Atoi(r.param(revokedParam)); {
	case err != nil || n < 0:
		return ""
	case n == 0:
		return "No active session was left to revoke."
	default:
		return "Revoked " + plain.Count(n, "session") + "."
	}
}

func (c *Console) sessions(r *request) error {
	view := struct {
		Filter    session.Filter
		Sessions  []sessionView
		Pager     pager
		Filtered  bool
		Revocable int
		Done      string
	}{Filter: filterOf(r.param), Done: r.revoked()}
	found := c.visibleSessions(r, view.Filter)
	if r.param("all") == "" {
		found = slices.DeleteFunc(found, func(s sessionView) bool { return s.Status != session.Active })
	}
	view.Filtered, view.Revocable = view.Filter != session.Filter{}, revocable(found)
	view.Sessions, view.Pager = paginate(r, "page", "Sessions", sessionsPerPage, found)
	for i, s := range view.Sessions {
		view.Sessions[i].Calls = c.api.Sessions.Counts(r.Context(), s.ID)
	}
	return r.render(sessionsPage, "Sessions", view)
}

func (c *Console) revoke(r *request) error {
	revoked, err := c.api.Revoke(r.Context(), r.by, adminapi.SessionFilter(filterOf(r.PostForm.Get)))
	if err != nil {
		return err
	}
	path, rawQuery, _ := strings.Cut(ownPath(r.PostForm.Get("back")), "?")
	query, _ := url.ParseQuery(rawQuery) // what can be read of it will do
	return r.redirect(withQuery(path, query, []any{revokedParam, len(revoked)}))
}
