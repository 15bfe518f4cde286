// Package mcpproxy is the adapter between MCP's Streamable HTTP transport and
// the checkpoint. It scans a request once, forwards the very bytes that were
// authorized, and changes a reply only where policy calls for it.
//
// [Proxy.Serve] is the whole path of a call.
package mcpproxy

import (
	"context"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/lease"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

// Proxy is safe for concurrent use.
type Proxy struct {
	gateway  *relay.Gateway
	key      *sealed.Key
	registry *registry.Registry
	sessions *session.Manager
	holds    lease.Board
	// bundles answers the requests that come with a bundle's token.
	bundles func(*Front)
}

// New returns a proxy. The key signs the session and event ids that clients get.
func New(gateway *relay.Gateway, key *sealed.Key, registry *registry.Registry, sessions *session.Manager, holds lease.Board, bundles func(*Front)) *Proxy {
	return &Proxy{gateway: gateway, key: key, registry: registry, sessions: sessions, holds: holds, bundles: bundles}
}

// exchange is one HTTP request and its reply.
type exchange struct {
	relay.Exchange
	proxy *Proxy

	body []byte
	msg  mcp.Message
	// The upstream's own forms of the Mcp-Session-Id and Last-Event-ID headers.
	transportSession, lastEvent string
	// address is the server's URL, to which those two are tied.
	address string
	// resumedID is the id of the request that a resumed stream has yet to answer.
	resumedID jsontext.Value
	// ticket is set while the id of the request, or of the resumed one, is held.
	ticket string
	// member is set if a bundle sends the message to one of its servers.
	member *Sent
}

// Serve handles a request to /mcp/{server} on a host, or with no server to /mcp.
func (p *Proxy) Serve(w http.ResponseWriter, r *http.Request, host *policy.HostPolicy, server string) {
	x := &exchange{Exchange: relay.Exchange{Gateway: p.gateway, W: w, R: r, Host: host}, proxy: p}
	defer x.Report()
	if !x.CheckOrigin() || !x.checkHTTPMethod() || !x.Identify(server) || !x.readMessage() {
		return
	}
	if x.Call.Session.IsBundle() {
		p.serveBundle(x)
		return
	}
	x.pass()
}

// pass takes a message that has been read through the checkpoint, to its server.
func (x *exchange) pass() {
	if !x.checkOwnership() || !x.reserveID() {
		return
	}
	x.Call.Answers = x.answered()
	ctx, end := context.WithCancelCause(x.R.Context())
	defer end(nil)

	if refusal := x.Admit(ctx, end); refusal != nil {
		x.releaseID()
		x.refuse(refusal)
		return
	}
	defer x.Finish(ctx)
	x.noteCapabilities(ctx)
	x.forward(ctx, end)
	if x.endedWellUnanswered(ctx) {
		x.Ending = audit.OK
	}
}

// endedWellUnanswered holds for a message that is owed no answer, if the server
// took it, has no use for its HTTP method, or held it open until it was cut.
func (x *exchange) endedWellUnanswered(ctx context.Context) bool {
	heldOpen := x.Call.Endless && x.Outcome(ctx) == audit.Cut
	return heldOpen || x.awaitedID() == nil && (x.Status/100 == 2 || x.Status == http.StatusMethodNotAllowed)
}

// awaitedID is the id of the request that the client wants answered, or nil.
func (x *exchange) awaitedID() jsontext.Value {
	if x.msg.IsRequest() {
		return x.msg.ID
	}
	return x.resumedID
}

// stateless reports whether the client speaks 2026-07-28 or later.
func (x *exchange) stateless() bool {
	return mcp.IsStateless(x.R.Header.Get(mcp.HeaderVersion))
}
