package daemon

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/a2aproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/bundle"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/checkapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/mcpproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/approvals"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/consent"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/oauth"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/signin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
)

// gateway is the handler of the public listener. It picks the host by the Host
// header, which also defeats DNS rebinding, and the adapter by the path.
type gateway struct {
	store    store.Store
	registry *registry.Registry
	mcp      *mcpproxy.Proxy
	bundles  *bundle.Service
	a2a      *a2aproxy.Proxy
	check    *checkapi.API
	site     *web.Site
}

// newGateway also returns the sign-in service, which the admin API shares.
func (d *Daemon) newGateway() (*gateway, *signin.Service) {
	cfg := &d.cfg
	shared := relay.New(relay.Config{
		Checkpoint: d.checkpoint, Upstream: d.upstream, MetadataURL: oauth.MetadataURL, Log: d.log,
		Metrics: d.metrics, Tracer: d.tracer,
		Limits: relay.Limits{
			RequestBytes: int(cfg.MaxRequestSize), ReplyBytes: int(cfg.MaxReplySize), Depth: cfg.MaxDepth,
			ReadTimeout: cfg.ReadTimeout, UpstreamTimeout: cfg.UpstreamTimeout, KeepAlive: cfg.KeepAlive,
		},
	})
	site := &web.Site{Registry: d.registry, Store: d.store, Key: d.key, Audit: d.audit, Log: d.log, Now: d.now, TrustedProxies: prefixes(cfg.TrustedProxies)}
	site.AddCommonRoutes()
	signIn := signin.New(site, d.sessions, d.upstream.Declared())
	signIn.MailRoots = d.roots
	authorization := &oauth.Server{
		Site: site, Sessions: d.sessions, Tokens: d.tokens, Outside: d.upstream.Outside(),
		Federation: d.federation, Possession: d.possession,
		NeedsLogin: d.logins.NeedsLogin, ReuseWindow: cfg.RefreshReuseWindow,
	}
	authorization.AddRoutes()
	pages := &consent.Service{Site: site, OAuth: authorization, SignIn: signIn, Sessions: d.sessions, Catalog: d.catalog, Logins: d.logins, Now: d.now}
	pages.AddRoutes()
	approvals.AddRoutes(site, signIn, d.approvals)
	proxy := mcpproxy.New(shared, d.key, d.registry, d.sessions, d.leases)
	bundles := bundle.New(d.alive, bundle.Config{
		Proxy: proxy, Checkpoint: d.checkpoint, Registry: d.registry, Sessions: d.sessions, Logins: d.logins, Catalog: d.catalog, Store: d.store, Key: d.key,
	})
	return &gateway{
		store: d.store, registry: d.registry, site: site,
		mcp:     proxy,
		bundles: bundles,
		a2a:     a2aproxy.New(shared),
		check:   checkapi.New(shared, d.checkpoint, d.possession),
	}, signIn
}

func (g *gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	host := g.registry.Snapshot().HostFor(r.Host)
	server, isMCP := mcpPath(r.URL.Path)
	rest, isA2A := a2aPath(r.URL.Path)
	isCheck := r.URL.Path == checkapi.Path || r.URL.Path == checkapi.MetadataPath
	// Calls use the policy in memory. Any other request, such as a step of a sign-in,
	// may depend on what another replica has just stored.
	if host == nil || !isMCP && !isA2A && !isCheck {
		if g.store.Sync(r.Context()) != nil {
			w.Header().Set("Retry-After", "1")
			http.Error(w, "The gateway cannot reach its store. Try again in a moment.", http.StatusServiceUnavailable)
			return
		}
		host = g.registry.Snapshot().HostFor(r.Host)
	}
	switch {
	case host == nil:
		http.Error(w, fmt.Sprintf("No host is declared for %.200q. Connect to the url of an mcpgate_host, spelled the same way.", r.Host), http.StatusNotFound)
	case isMCP:
		g.serveMCP(w, r, host, server)
	case isA2A:
		g.a2a.Serve(w, r, host, rest)
	case isCheck:
		g.check.Serve(w, r, host)
	default:
		g.site.Serve(w, r, host)
	}
}

// serveMCP goes by the token, since the path need not name a server or a bundle.
func (g *gateway) serveMCP(w http.ResponseWriter, r *http.Request, host *policy.HostPolicy, server string) {
	x, ok := g.mcp.Accept(w, r, host, server)
	if !ok {
		return
	}
	if x.Call.Session.IsBundle() {
		g.bundles.Serve(x)
	} else {
		x.Forward()
	}
}

// mcpPath reads /mcp and /mcp/{server}, with or without a trailing slash.
func mcpPath(path string) (server string, ok bool) {
	path = strings.TrimSuffix(path, "/")
	if path == "/mcp" {
		return "", true
	}
	server, ok = strings.CutPrefix(path, "/mcp/")
	return server, ok && server != "" && !strings.Contains(server, "/")
}

// a2aPath returns what follows /a2a. Some clients look for a card at the root.
func a2aPath(path string) (rest string, ok bool) {
	if path == "/.well-known/agent-card.json" {
		return path, true
	}
	rest, ok = strings.CutPrefix(path, "/a2a")
	return rest, ok && (rest == "" || rest[0] == '/')
}
