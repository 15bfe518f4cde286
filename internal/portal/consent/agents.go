package consent

import (
	"net/http"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

const agentsPath = "/agents"

var agentsPage = web.Template(pages, "agents.html")

// own returns a test for the person's active sessions on this host.
func (s *Service) own(r *web.Request) func(*session.Session) bool {
	snapshot, now := s.Site.Registry.Snapshot(), time.Now()
	return func(sess *session.Session) bool {
		if sess.Host != r.Tenant.Name || sess.Human != r.Person.Email {
			return false
		}
		_, status := sess.Resolve(snapshot, now)
		return status == session.Active
	}
}

// logins returns the servers at which the gateway holds a login of the person's.
func (s *Service) logins(r *web.Request) []policy.ServerPolicy {
	servers := slices.Collect(r.Tenant.Servers())
	for _, sess := range s.Sessions.List(session.Filter{Host: r.Tenant.Name, Human: r.Person.Email}.Matches) {
		srv, ok := sess.Target(r.Tenant)
		if ok && !slices.ContainsFunc(servers, func(other policy.ServerPolicy) bool { return other.Name == srv.Name }) {
			servers = append(servers, srv)
		}
	}
	return slices.DeleteFunc(servers, func(srv policy.ServerPolicy) bool { return !s.Logins.LoggedIn(r.Context(), srv, r.Person.Email) })
}

// access is what an agent has of one server.
type access struct {
	Label string
	Trust model.Trust
	// Capped is the trust in force, where a grant gives less than was consented to.
	Capped         model.Trust
	Paused, Scoped bool
	Scope          []string
}

// accessOf describes a session's server, or each that a bundle's session still has.
func accessOf(host *policy.HostPolicy, sess *session.Session) (all []access) {
	parts := []*session.Session{sess}
	if sess.IsBundle() {
		parts = sess.Parts(host)
	}
	for _, part := range parts {
		srv, ok := part.Target(host)
		if !ok {
			continue
		}
		a := access{Label: label(srv), Trust: part.Trust, Scoped: part.Scope != nil, Scope: part.Scope}
		if ceiling := srv.Ceiling(new(part.Subject()), time.Now()); ceiling.Rank() < part.Trust.Rank() {
			a.Capped, a.Paused = ceiling, ceiling == ""
		}
		all = append(all, a)
	}
	return all
}

func (s *Service) showAgents(r *web.Request) error {
	type agent struct {
		*session.Session
		Name, Publisher, Label string
		Access                 []access
		Ends                   time.Time
	}
	type login struct{ Name, Label string }
	view := struct {
		Agents       []agent
		Logins       []login
		URL, Changed string
	}{URL: r.Tenant.Origin + "/mcp", Changed: r.URL.Query().Get("changed")}
	for _, sess := range slices.Backward(s.Sessions.List(s.own(r))) {
		a := agent{Session: sess, Name: sess.Actor(), Label: sess.Server, Access: accessOf(r.Tenant, sess), Ends: sess.End(r.Tenant)}
		if !sess.IsBundle() {
			if a.Access == nil {
				continue
			}
			a.Label = a.Access[0].Label
		}
		if sess.Consented() {
			a.Name, a.Publisher = clientName(sess.Consent.ClientName), hostOf(sess.Agent)
		}
		view.Agents = append(view.Agents, a)
	}
	for _, srv := range s.logins(r) {
		view.Logins = append(view.Logins, login{srv.Name, label(srv)})
	}
	return r.Render(http.StatusOK, agentsPage, "My agents", view)
}

func (s *Service) changeAgents(r *web.Request) error {
	if name := r.PostForm.Get("disconnect"); name != "" {
		return s.disconnect(r, name)
	}
	id, own := r.PostForm.Get("revoke"), s.own(r)
	revoked, err := s.Sessions.Revoke(r.Context(), func(sess *session.Session) bool { return (id == "all" || sess.ID == id) && own(sess) })
	if err != nil {
		return err
	}
	if len(revoked) == 0 {
		return &web.Problem{Status: http.StatusNotFound, Title: "No such agent", Message: "You have no such agent. It may have been revoked already.", Back: agentsPath}
	}
	for _, sess := range revoked {
		if err := record(r, sess, "session.revoke"); err != nil {
			r.LogError(err) // the revocation stands
		}
	}
	return r.Redirect(agentsPath + "?changed=revoked")
}

func (s *Service) disconnect(r *web.Request, name string) error {
	for _, srv := range s.logins(r) {
		if srv.Name != name {
			continue
		}
		if err := s.Logins.Forget(r.Context(), srv, r.Person.Email); err != nil {
			return err
		}
		if err := record(r, &session.Session{Server: name, Human: r.Person.Email}, "login.forget"); err != nil {
			r.LogError(err)
		}
	}
	return r.Redirect(agentsPath + "?changed=disconnected")
}
