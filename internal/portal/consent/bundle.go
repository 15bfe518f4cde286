package consent

import (
	"context"
	_ "embed"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

var bundlePage = web.Template(pages, "bundle.html", "client.html", "tools.html")

//go:embed bundle.css
var bundleStyle []byte

// previewTimeout is how long the page waits for a server's tools.
const previewTimeout = 10 * time.Second

func serveBundleStyle(r *web.Request) {
	r.W.Header().Set("Content-Type", "text/css; charset=utf-8")
	_, _ = r.W.Write(bundleStyle) // the browser has gone
}

// membersOf returns the servers of a bundle that the person may use.
func (f *flow) membersOf(b policy.BundlePolicy) []policy.ServerPolicy {
	return slices.DeleteFunc(b.Members(), func(srv policy.ServerPolicy) bool { return b.Disabled || f.ceiling(srv) == "" })
}

// bundle returns a bundle in which the person may use some server.
func (f *flow) bundle(name string) (policy.BundlePolicy, bool) {
	b, ok := f.Tenant.Bundle(name)
	return b, ok && len(f.membersOf(b)) > 0
}

// draftBundle is the session that the flow would start, with no member yet.
func (f *flow) draftBundle(b policy.BundlePolicy) *session.Session {
	sess := f.draft(policy.ServerPolicy{})
	sess.Join(b, nil)
	return sess
}

// asked reports whether the client wants a member's tool.
func (f *flow) asked(b policy.BundlePolicy, server, tool string) bool {
	return f.auth.Tools == nil || slices.Contains(f.auth.Tools, b.Prefix(server)+"_"+tool)
}

type memberView struct {
	Name                 string
	Level, Ceiling       int
	NeedsLogin, Unlisted bool
	toolList
	// Tallies counts the usable tools at each level.
	Tallies []tally
}

type tally struct{ Rank, Allowed int }

// previewMember is given the session that the client has already, or nil.
func (s *Service) previewMember(f *flow, b policy.BundlePolicy, srv policy.ServerPolicy, old *session.Session) memberView {
	found, ceiling := s.probe(f, srv), f.ceiling(srv)
	view := memberView{Name: srv.Name, Level: 1, Ceiling: ceiling.Rank(), NeedsLogin: found.needsLogin, Unlisted: found.tools == nil, toolList: toolList{Field: "tool." + srv.Name}}
	var had session.Member
	if old != nil {
		had, _ = old.Member(srv.Name)
		view.Level = min(had.Trust.Rank(), view.Ceiling)
	} else if found.needsLogin {
		view.Level = 0
	}
	for rank := range view.Ceiling {
		view.Tallies = append(view.Tallies, tally{Rank: rank + 1})
	}
	for _, tool := range found.tools {
		if !f.asked(b, srv.Name, tool.Name) {
			continue
		}
		t := f.preview(srv, tool, ceiling)
		for i, v := range t.Verdicts {
			if v.Class != classDenied {
				view.Tallies[i].Allowed++
			}
		}
		view.add(t, had.Scope)
	}
	view.sortByDanger()
	return view
}

func (s *Service) showBundle(f *flow, b policy.BundlePolicy, status int, problem string) error {
	members, old := f.membersOf(b), s.Sessions.Sibling(s.Site.Registry.Snapshot(), f.draftBundle(b))
	view := struct {
		Client                clientView
		Bundle, Change, Error string
		Again                 bool
		Asked                 []string
		Levels                []level
		Members               []memberView
	}{Client: f.client(), Bundle: b.Name, Error: problem, Again: old != nil, Asked: f.auth.Tools, Levels: levels, Members: make([]memberView, len(members))}
	if f.auth.Server == "" {
		view.Change = f.withChoice(nil)
	}
	ctx, cancel := context.WithTimeout(f.Context(), previewTimeout)
	defer cancel()
	request := *f.Request
	request.Request = request.WithContext(ctx)
	hurried := &flow{&request, f.auth, f.subject, f.now}
	var all sync.WaitGroup
	for i, srv := range members {
		all.Go(func() { view.Members[i] = s.previewMember(hurried, b, srv, old) })
	}
	all.Wait()
	return f.Render(status, bundlePage, "Connect to "+b.Name, view)
}

func (s *Service) actOnBundle(f *flow, b policy.BundlePolicy) error {
	for _, srv := range f.membersOf(b) {
		if srv.Name == f.PostForm.Get("login") {
			return s.beginLogin(f, srv)
		}
	}
	switch f.PostForm.Get("action") {
	case "deny":
		return f.decline(f.draftBundle(b))
	case "allow":
		return s.allowBundle(f, b)
	}
	return f.Redirect(f.URL.RequestURI())
}

func (s *Service) allowBundle(f *flow, b policy.BundlePolicy) error {
	sess := f.draftBundle(b)
	old := s.Sessions.Sibling(s.Site.Registry.Snapshot(), sess)
	for _, srv := range b.Members() {
		level := f.PostForm.Get("trust." + srv.Name)
		if level == "" || level == "none" {
			continue
		}
		m, ok := session.Member{Server: srv.Name, CreateRevision: srv.CreateRevision, Trust: readTrust(level)}, false
		m.Scope, ok = f.readScope("." + srv.Name)
		if !ok || m.Trust.Rank() == 0 {
			return f.unreadable()
		}
		if ceiling := f.ceiling(srv); m.Trust.Rank() > ceiling.Rank() {
			refused := f.draft(srv)
			refused.Trust, refused.PartOf = m.Trust, b.Name
			return f.aboveCeiling(refused, srv, ceiling)
		}
		if old != nil && m.Scope == nil && f.PostForm.Get("offered."+srv.Name) == "0" {
			had, _ := old.Member(srv.Name)
			m.Scope = had.Scope // the page had no tool to tick, so the person has not widened anything
		}
		if f.auth.Tools != nil && !f.PostForm.Has("blind."+srv.Name) {
			m.Scope = append([]string{}, f.PostForm["tool."+srv.Name]...)
		}
		sess.Members = append(sess.Members, m)
		if m.Trust.Rank() > sess.Trust.Rank() {
			sess.Trust = m.Trust
		}
	}
	if len(sess.Members) == 0 {
		return s.showBundle(f, b, http.StatusBadRequest, "Give the agent at least one server, or cancel.")
	}
	sess.Scope = f.auth.Tools
	sess.LimitMembers(f.Tenant)
	for _, part := range sess.Parts(f.Tenant) {
		if err := f.recordConsent(part); err != nil {
			return err
		}
	}
	return s.OAuth.Grant(f.Request, f.auth, sess)
}
