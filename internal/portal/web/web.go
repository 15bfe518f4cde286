// Package web is what the gateway's pages and OAuth endpoints share: routing
// within a host, the page layout, the browser's cookie, and CSRF protection.
package web

import (
	"context"
	"errors"
	"html/template"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

// Site routes every request to the gateway that is not MCP. Set its fields,
// add the routes, and then serve.
type Site struct {
	Registry *registry.Registry
	Store    store.Store
	Key      *sealed.Key
	Audit    *audit.Log
	Log      *slog.Logger
	// Now is the clock by which a sign-in is fresh.
	Now func() time.Time
	// TrustedProxies are the only peers whose X-Forwarded-For counts.
	TrustedProxies []netip.Prefix

	mux http.ServeMux
}

// Request is one request to a host.
type Request struct {
	*http.Request
	W http.ResponseWriter
	// Tenant is the host that the request is for.
	Tenant *policy.HostPolicy
	// Remote is the client's address.
	Remote netip.Addr
	// Person, once set, is shown on the page as signed in.
	Person *policy.Person
	// ProvedAt is when they last proved who they are. It is zero if that is not known.
	ProvedAt time.Time

	site   *Site
	cookie string
}

// Handler answers a request, or returns why it cannot.
type Handler func(*Request) error

type tenantKey struct{}

// Serve handles a request to a host.
func (s *Site) Serve(w http.ResponseWriter, r *http.Request, host *policy.HostPolicy) {
	s.mux.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), tenantKey{}, host)))
}

// Handle adds a route that is no page, and so has no CSRF protection: it must
// not act on cookies.
func (s *Site) Handle(pattern string, handle func(*Request)) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
		host, _ := r.Context().Value(tenantKey{}).(*policy.HostPolicy)
		handle(&Request{Request: r, W: w, Tenant: host, Remote: RemoteAddr(r, s.TrustedProxies), site: s})
	})
}

// maxFormBytes has room for the names of a large server's tools.
const maxFormBytes = 1 << 20

// The policy has no form-action: Chrome applies that to every redirect after a
// form is sent, which would block the way back to the client.
const contentSecurityPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'"

// Page adds a route for browsers. A POST reaches its handler only with the CSRF
// token, and an error becomes a page.
func (s *Site) Page(pattern string, handle Handler) {
	s.ForeignPage(pattern, func(r *Request) error {
		if r.Method == http.MethodPost {
			if err := r.checkForm(); err != nil {
				return err
			}
		}
		return handle(r)
	})
}

// ForeignPage is [Site.Page] for a form that another site sends. It has no CSRF
// protection, so it must not act on cookies.
func (s *Site) ForeignPage(pattern string, handle Handler) {
	s.Handle(pattern, func(r *Request) {
		header := r.W.Header()
		header.Set("Content-Security-Policy", contentSecurityPolicy)
		header.Set("X-Frame-Options", "DENY")
		header.Set("Referrer-Policy", "same-origin")
		if err := handle(r); err != nil {
			r.showError(err)
		}
	})
}

// Problem is an error that a person can be shown.
type Problem struct {
	Status int
	Title  string
	// Message says what happened and what to do.
	Message string
	// Back, if set, is a local path at which to try again.
	Back string
	// Leave, if set, is a link to another site or app, which LeaveTo names.
	Leave   template.URL
	LeaveTo string
}

// Error returns the message.
func (p *Problem) Error() string { return p.Message }

func (r *Request) showError(err error) {
	problem, ok := errors.AsType[*Problem](err)
	if exceeded, throttled := errors.AsType[*attempts.Exceeded](err); throttled {
		r.W.Header().Set("Retry-After", exceeded.Header())
		problem = &Problem{Status: http.StatusTooManyRequests, Title: "Please wait", Message: Sentence(exceeded)}
	} else if !ok {
		r.LogError(err)
		problem = &Problem{Status: http.StatusInternalServerError, Title: "Something went wrong", Message: "The gateway could not finish this. Try again, and tell an administrator if it keeps happening."}
	}
	if err := r.Render(problem.Status, problemPage, problem.Title, problem); err != nil {
		r.LogError(err)
	}
}

// LogError logs the cause of a failure, which the client is not shown.
func (r *Request) LogError(err error) {
	r.site.Log.Error("request failed", "host", r.Tenant.Name, "route", r.Pattern, "error", err)
}

// Redirect sends the browser on, with a GET.
func (r *Request) Redirect(location string) error {
	r.W.Header().Set("Location", location)
	r.W.WriteHeader(http.StatusSeeOther)
	return nil
}

// Record completes an audit record from the request, and writes it.
func (r *Request) Record(record audit.Record) error {
	record.Host, record.Remote, record.PolicyVersion = r.Tenant.Name, r.Remote.String(), r.site.Registry.Snapshot().Version()
	return r.site.Audit.Write(&record)
}

// StateKey is the key of a record that belongs to the request's host.
func (r *Request) StateKey(name string) string { return store.StateKey(r.Tenant.Ref().Path(), name) }

// PerNetwork is a limit on how often the client's network may do something on this host.
func (r *Request) PerNetwork(what string, limit attempts.Limit) attempts.Limit {
	limit.Key = what + " " + r.Tenant.Name + " " + attempts.Network(r.Remote)
	return limit
}

// Passkeys returns the provider under which the host enrols passkeys. It is zero for none.
func (r *Request) Passkeys() (none policy.Declaration[*model.IdentityProvider]) {
	for provider := range r.Tenant.Providers() {
		if provider.Object.Type == model.Passkey && !provider.Object.Disabled {
			return provider
		}
	}
	return none
}
