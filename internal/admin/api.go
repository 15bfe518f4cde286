// Package admin serves the admin API, which openapi.yaml describes.
package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	_ "embed"
	"log/slog"
	"net/http"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/link"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/approval"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/signin"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/catalog"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/token"
)

//go:embed openapi.yaml
var openAPI []byte

// actor is who the audit log says made a write. There is one admin credential.
const actor = "admin-token"

// API is safe for concurrent use once its fields are set.
type API struct {
	Token     policy.Secret
	Registry  *registry.Registry
	Catalog   *catalog.Catalog
	Sessions  *session.Manager
	Tokens    *token.Service
	Links     *link.Manager
	Approvals *approval.Manager
	SignIn    *signin.Service
	Audit     *audit.Log
	Log       *slog.Logger
	// Ready says why the daemon should get no traffic, or returns nil.
	Ready func() error
}

// route is one operation. Its handler writes a success or returns the error.
type route struct {
	method, path string
	handle       func(http.ResponseWriter, *http.Request) error
}

// routes lists every operation. Those under /v1 need the admin token.
func (a *API) routes() []route {
	const v1 = adminapi.Prefix
	server := v1 + pattern(policy.KindServer)
	routes := []route{
		{http.MethodGet, "/healthz", a.health},
		{http.MethodGet, "/readyz", a.ready},
		{http.MethodGet, v1 + "/openapi.yaml", a.description},
		{http.MethodPost, v1 + "/check", a.check},
		{http.MethodPost, v1 + "/preview", a.preview},
		{http.MethodGet, v1 + "/policy", a.readPolicy},
		{http.MethodGet, v1 + "/usage", a.usage},
		{http.MethodGet, server + "/tools", a.tools},
		{http.MethodPost, server + "/decision", a.decide},
		{http.MethodPost, v1 + pattern(policy.KindUser) + "/invitation", a.invite},
		{http.MethodPost, v1 + pattern(policy.KindHost) + "/keys", a.rotateKey},
		{http.MethodPost, v1 + "/tokens", a.issueToken},
		{http.MethodGet, v1 + "/sessions", a.listSessions},
		{http.MethodPost, v1 + "/sessions/revoke", a.revokeSessions},
		{http.MethodGet, v1 + "/approvals", a.listApprovals},
		{http.MethodGet, v1 + "/approvals/{id}", a.getApproval},
		{http.MethodPost, v1 + "/approvals/{id}/approve", a.decideApproval(true)},
		{http.MethodPost, v1 + "/approvals/{id}/deny", a.decideApproval(false)},
		{http.MethodGet, v1 + "/audit", a.readAudit},
	}
	for _, kind := range policy.Kinds {
		routes = append(routes, objects{a, kind}.routes()...)
	}
	return routes
}

// Handler returns the handler of the admin listener.
func (a *API) Handler() http.Handler {
	mux := http.NewServeMux()
	for _, rt := range a.routes() {
		mux.HandleFunc(rt.method+" "+rt.path, func(w http.ResponseWriter, r *http.Request) {
			if err := rt.handle(w, r); err != nil {
				a.writeError(w, r, err)
			}
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		a.writeError(w, r, failure(adminapi.NoSuchRoute,
			"the admin API has no route %s %.200q; see /v1/openapi.yaml. If a newer client sent this, upgrade the daemon", r.Method, r.URL.Path))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(adminapi.VersionHeader, "1")
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if path := r.URL.EscapedPath(); path != "/healthz" && path != "/readyz" && !a.authentic(r) {
			a.Log.Warn("admin request without the admin token", "remote", r.RemoteAddr)
			w.Header().Set("WWW-Authenticate", `Bearer realm="mcpgate admin"`)
			a.writeError(w, r, failure(adminapi.Unauthorized,
				"the admin token is missing or wrong: set MCPGATE_ADMIN_TOKEN to the daemon's, and send it as Authorization: Bearer"))
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func (a *API) authentic(r *http.Request) bool {
	scheme, bearer, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(bearer)), sha256.Sum256([]byte(a.Token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer") && a.Token != ""
}

type status struct {
	Status string `json:"status"`
}

func (a *API) health(w http.ResponseWriter, _ *http.Request) error {
	return writeJSON(w, http.StatusOK, status{"ok"})
}

func (a *API) ready(w http.ResponseWriter, _ *http.Request) error {
	if err := a.Ready(); err != nil {
		return writeJSON(w, http.StatusServiceUnavailable, status{err.Error()})
	}
	return writeJSON(w, http.StatusOK, status{"ok"})
}

func (a *API) description(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = w.Write(openAPI) // the client has gone
	return nil
}
