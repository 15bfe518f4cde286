// Package mcpproxy is the adapter between MCP's Streamable HTTP transport and
// the checkpoint. It scans a request once, forwards the very bytes that were
// authorized, and changes a reply only where policy calls for it.
//
// [Proxy.Serve] is the whole path of a call.
package mcpproxy

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/secret"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/telemetry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// Limits bounds what the proxy accepts, and how long it waits.
type Limits struct {
	RequestBytes int
	// ReplyBytes applies to each message from a server, not to a whole stream.
	ReplyBytes int
	Depth      int
	// ReadTimeout is the time a client gets for every 64 KiB of a request.
	ReadTimeout time.Duration
	// Silence is how long a server that owes an answer may send nothing.
	Silence time.Duration
	// KeepAlive is how long a stream to a client may be idle before it gets a comment.
	KeepAlive time.Duration
}

// Proxy is safe for concurrent use once its fields are set.
type Proxy struct {
	Checkpoint *enforce.Checkpoint
	Upstream   *upstream.Client
	Key        *secret.Key
	// MetadataURL tells a client at an endpoint where to find out how to get a token.
	MetadataURL func(*policy.HostPolicy, *url.URL) string
	Limits      Limits
	Log         *slog.Logger
	// Either of these may be nil.
	Metrics *telemetry.Metrics
	Tracer  *telemetry.Tracer
}

// exchange is one HTTP request and its reply.
type exchange struct {
	*Proxy
	w    http.ResponseWriter
	r    *http.Request
	host *policy.HostPolicy
	// server is the one named in the path, or "" at /mcp.
	server string

	call        enforce.Call
	body        []byte
	msg         mcpwire.Message
	traceParent string
	// The upstream's own forms of the Mcp-Session-Id and Last-Event-ID headers.
	transportSession, lastEvent string
	// address is the server's URL, to which those two are tied.
	address string
	// resumedID is the id of the request that a resumed stream has yet to answer.
	resumedID jsontext.Value

	// ticket is set while the id of the request, or of the resumed one, is held.
	ticket string

	permit *enforce.Permit
	// ending is set once the server has answered, and status is its HTTP status.
	ending audit.Ending
	status int

	observation
}

// Serve handles a request to /mcp or /mcp/{server} on a host.
func (p *Proxy) Serve(w http.ResponseWriter, r *http.Request, host *policy.HostPolicy, server string) {
	x := &exchange{Proxy: p, w: w, r: r, host: host, server: server}
	defer x.report()
	if !x.checkOrigin() || !x.checkHTTPMethod() || !x.identify() || !x.readMessage() || !x.checkOwnership() || !x.reserveID() {
		return
	}
	x.call.Answers = x.answered()
	ctx, end := context.WithCancelCause(r.Context())
	defer end(nil)

	permit, refusal := p.Checkpoint.Admit(ctx, &x.call, end)
	if refusal != nil {
		x.refusal = refusal
		x.releaseID()
		x.refuse(refusal)
		return
	}
	defer permit.Release()
	x.permit = permit
	x.noteCapabilities(ctx)
	x.forward(ctx, end)
	x.ending = x.outcome(ctx)
	permit.Finish(x.ending, x.status)
}

func (x *exchange) outcome(ctx context.Context) audit.Ending {
	switch {
	case x.ending != "":
		return x.ending
	case ctx.Err() != nil && !errors.Is(context.Cause(ctx), errSilent):
		return audit.Cut
	}
	return audit.UpstreamFailure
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
	return mcpwire.IsStateless(x.r.Header.Get(mcpwire.HeaderVersion))
}
