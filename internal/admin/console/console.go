// Package console serves the administrators' pages on the admin listener. Every
// page and action goes by the visitor's [rbac.Authority], and none writes policy.
package console

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

// Home is the path under which every page lies.
const Home = "/console"

// Console is safe for concurrent use.
type Console struct {
	api *admin.API
	// origin is the console's public origin. Without one, people cannot sign in.
	origin  string
	proxies []netip.Prefix
	origins *http.CrossOriginProtection
}

// New makes a console. With an origin, it also adds to the gateway's site the
// page from which people are sent there.
func New(api *admin.API, site *web.Site, origin string) (*Console, error) {
	c := &Console{api: api, origin: origin, proxies: site.TrustedProxies, origins: http.NewCrossOriginProtection()}
	if origin == "" {
		return c, nil
	}
	site.Page("GET "+handoffPath, api.SignIn.Require(c.handoff))
	site.Page("POST "+handoffPath, api.SignIn.Require(c.handoff))
	return c, c.origins.AddTrustedOrigin(origin)
}

// section is a part of the console, and what a visitor must be able to do somewhere to see it.
type section struct {
	Name, Path string
	need       rbac.Ability
}

var sections = []section{
	{"Access", Home + "/access", rbac.ReadPolicy},
	{"Servers", Home + "/servers", rbac.ReadPolicy},
	{"Humans", Home + "/humans", rbac.ReadActivity},
	{"Agents", Home + "/agents", rbac.ReadActivity},
	{"Sessions", Home + "/sessions", rbac.ReadActivity},
	{"Approvals", Home + "/approvals", rbac.ReadApprovals},
	{"Audit", Home + "/audit", rbac.ReadActivity},
}

func sectionsFor(by rbac.Authority) []section {
	return slices.DeleteFunc(slices.Clone(sections), func(s section) bool { return !by.CanSomewhere(s.need) })
}

// AddRoutes adds the console to the admin listener. A request for "/" that is
// not a browser's goes to other.
func (c *Console) AddRoutes(mux *http.ServeMux, other http.Handler) {
	for pattern, handle := range map[string]handler{
		"GET /console/signin":              c.showSignIn,
		"POST /console/signin":             c.withCredential,
		"GET /console/signin/hosts/{host}": c.toHost,
		"GET /console/signin/callback":     c.fromHost,
		"POST /console/signout":            c.signOut,

		"/console":                             c.signedIn(home),
		"/console/{$}":                         c.signedIn(home),
		"/console/":                            c.signedIn(func(*request) error { return notFound("page") }),
		"GET /console/access":                  c.needs(rbac.ReadPolicy, c.matrix),
		"GET /console/access/why":              c.needs(rbac.ReadPolicy, c.why),
		"GET /console/servers":                 c.needs(rbac.ReadPolicy, c.servers),
		"GET /console/servers/{host}/{server}": c.needs(rbac.ReadPolicy, c.server),
		"GET /console/humans":                  c.needs(rbac.ReadActivity, c.humans),
		"GET /console/agents":                  c.needs(rbac.ReadActivity, c.agents),
		"GET /console/sessions":                c.needs(rbac.ReadActivity, c.sessions),
		"POST /console/sessions/revoke":        c.needs(rbac.RevokeSessions, c.revoke),
		"GET /console/approvals":               c.needs(rbac.ReadApprovals, c.approvals),
		"GET /console/approvals/{id}":          c.needs(rbac.ReadApprovals, c.approval),
		"POST /console/approvals/{id}":         c.needs(rbac.Approve, c.decide),
		"GET /console/audit":                   c.needs(rbac.ReadActivity, c.search),
		"GET /console/audit/{id}":              c.needs(rbac.ReadActivity, c.record),
	} {
		mux.Handle(pattern, c.page(handle))
	}
	mux.HandleFunc("GET /console/assets/{file}", web.ServeAsset)
	mux.HandleFunc("GET /console/assets/console.css", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=300")
		http.ServeFileFS(w, r, files, "assets/console.css")
	})
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.Header.Get("Accept"), "text/html") {
			http.Redirect(w, r, Home, http.StatusSeeOther)
		} else {
			other.ServeHTTP(w, r)
		}
	})
}

func home(r *request) error {
	if open := sectionsFor(r.by); len(open) > 0 {
		return r.redirect(open[0].Path)
	}
	return noRole(r.by)
}
