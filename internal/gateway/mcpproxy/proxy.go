// Package mcpproxy is the adapter between MCP and the checkpoint. It scans a
// request once, forwards the very bytes that were authorized, and changes a reply
// only where policy calls for it.
//
// Every message takes the path in call.run. There are two ways in: [Proxy.Accept]
// and [Exchange.Forward] for a client over HTTP, and [Proxy.Send] for a client
// inside the daemon.
package mcpproxy

import (
	"context"
	"errors"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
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
	leases   lease.Manager
}

// New returns a proxy. The key signs the session and event ids that clients get.
func New(gateway *relay.Gateway, key *sealed.Key, registry *registry.Registry, sessions *session.Manager, leases lease.Manager) *Proxy {
	return &Proxy{gateway: gateway, key: key, registry: registry, sessions: sessions, leases: leases}
}

// call is one message on its way to a server, and the reply on its way back.
type call struct {
	*relay.Operation
	proxy *Proxy
	out   receiver
	// clientCtx ends when the client has gone.
	clientCtx context.Context

	// What the client sent. Only a POST has a body, and msg is what scan read of it.
	httpMethod string
	header     http.Header
	body       []byte
	msg        mcp.Message
	// addParamHeaders has the Mcp-Param-* headers derived from a tool's arguments.
	addParamHeaders bool

	// The Mcp-Session-Id and the Last-Event-ID as the server at serverURL gave them out.
	upstreamSession, upstreamEventID string
	serverURL                        string
	// resumedID is the id of the request that a resumed stream has yet to answer.
	resumedID jsontext.Value
	// idLease is set while the id of the request, or of the resumed one, is reserved.
	idLease string
}

// receiver takes a server's reply, after policy has filtered it: either one body, or
// a stream of events. A failure can come in place of either, or end one that has begun.
type receiver interface {
	body(head replyHead, data []byte)
	beginStream(head replyHead)
	// event reports whether the receiver wants more.
	event(*mcp.Event) bool
	// fail takes an *[enforce.Refusal], an *[mcp.Error], or one of the errors below.
	fail(error)
}

// replyHead is what comes before the messages of a reply.
type replyHead struct {
	status      int
	contentType string
	// sessionID is the signed Mcp-Session-Id, if the server gave one.
	sessionID string
	// upstream has all the server's headers. Most must not reach a client.
	upstream http.Header
}

var (
	// ErrSessionLost means that the transport session is unknown, and that nothing ran.
	ErrSessionLost = errors.New("the transport session is unknown")
	// ErrSessionMayBeLost means that the server said so in its response to a call
	// that acts. A tool could say the same of its own backend, so the call may have run.
	ErrSessionMayBeLost = errors.New("the server's response reports a lost session")

	errUnknownEvent = errors.New("the event id is unknown")
	errIncomplete   = errors.New("the rest of the body cannot be sent")
)

func (p *Proxy) newCall(ctx context.Context, op *relay.Operation, httpMethod string, header http.Header, out receiver) call {
	switch httpMethod { // scan names a POST
	case http.MethodGet:
		op.Call.Method, op.Call.Endless = mcp.MethodOpenStream, true
	case http.MethodDelete:
		op.Call.Method = mcp.MethodEndSession
	}
	return call{Operation: op, proxy: p, out: out, clientCtx: ctx, httpMethod: httpMethod, header: header}
}

// run is the whole path of a scanned message: through the checkpoint, to the
// server, and back through the filters to the receiver.
func (c *call) run() {
	// The checkpoint calls end if the caller loses access while the call is under way.
	ctx, end := context.WithCancelCause(c.clientCtx)
	defer end(nil)

	if err := c.admit(ctx, end); err != nil {
		c.out.fail(err)
		return
	}
	defer c.Finish(ctx)

	if err := c.forward(ctx, end); err != nil {
		c.out.fail(err)
	}
	if c.succeededWithoutResponse(ctx) {
		c.Ending = audit.OK
	}
}

// admit returns nil if the message may be sent.
func (c *call) admit(ctx context.Context, end context.CancelCauseFunc) error {
	if err := c.verifyIDs(); err != nil {
		return err
	}
	if err := c.reserveID(); err != nil {
		return err
	}
	c.Call.Answers = c.answeredRequest()
	if refusal := c.Admit(ctx, end); refusal != nil {
		c.releaseID()
		return refusal
	}
	return nil
}

// succeededWithoutResponse is about messages that expect no response. One has succeeded
// if the server accepted it, does not support its HTTP method, or kept its stream
// open until the client or the gateway ended that.
func (c *call) succeededWithoutResponse(ctx context.Context) bool {
	keptOpen := c.Call.Endless && c.Outcome(ctx) == audit.Cut
	return keptOpen || c.awaitedID() == nil && (c.Status/100 == 2 || c.Status == http.StatusMethodNotAllowed)
}

// awaitedID is the id of the request that the client wants answered, or nil.
func (c *call) awaitedID() jsontext.Value {
	if c.msg.IsRequest() {
		return c.msg.ID
	}
	return c.resumedID
}

// stateless reports whether the client speaks 2026-07-28 or later.
func (c *call) stateless() bool {
	return mcp.IsStateless(c.header.Get(mcp.HeaderVersion))
}
