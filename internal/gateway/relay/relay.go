// Package relay is what the adapters over HTTP share: reading a request within
// limits, taking it through the checkpoint, and answering or streaming.
package relay

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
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

// Config is what every adapter needs.
type Config struct {
	Checkpoint *enforce.Checkpoint
	Upstream   *upstream.Client
	// MetadataURL tells a client at an endpoint where to find out how to get a token.
	MetadataURL func(*policy.HostPolicy, *url.URL) string
	Limits      Limits
	Log         *slog.Logger
	// Either of these may be nil.
	Metrics *telemetry.Metrics
	Tracer  *telemetry.Tracer
}

// Gateway is shared by the adapters. It is safe for concurrent use.
type Gateway struct{ config Config }

// New returns the part that the adapters share.
func New(config Config) *Gateway { return &Gateway{config: config} }

// Limits returns the limits on requests and replies.
func (g *Gateway) Limits() Limits { return g.config.Limits }

// Log returns the daemon's log.
func (g *Gateway) Log() *slog.Logger { return g.config.Log }

// Upstream returns the client that reaches servers.
func (g *Gateway) Upstream() *upstream.Client { return g.config.Upstream }

// Exchange is one HTTP request and its reply.
type Exchange struct {
	*Gateway
	W    http.ResponseWriter
	R    *http.Request
	Host *policy.HostPolicy

	Call enforce.Call
	// TraceParent is the one to send on.
	TraceParent string
	// Permit is set once the call is allowed.
	Permit *enforce.Permit
	// Ending is set once the server has answered, and Status is its HTTP status.
	Ending audit.Ending
	Status int

	readSinceDeadline int
	observation
}

// Identify finds the caller, whose token must be for server unless that is "".
// If it cannot, it answers.
func (x *Exchange) Identify(server string) bool {
	x.Trace(x.R.Header.Get("Traceparent"))
	refusal := x.config.Checkpoint.Identify(x.R, x.Host, server, &x.Call)
	switch {
	case refusal == nil:
	case refusal.NeedsToken():
		x.Challenge(refusal)
	default:
		x.WriteError(http.StatusServiceUnavailable, RPCError(refusal), nil)
	}
	return refusal == nil
}

// Admit has the call decided. If it is allowed, call [Exchange.Finish] in the end.
func (x *Exchange) Admit(ctx context.Context, end context.CancelCauseFunc) *enforce.Refusal {
	if x.Permit, x.refusal = x.config.Checkpoint.Admit(ctx, &x.Call, end); x.refusal != nil && x.refusal.RetryAfter > 0 {
		x.W.Header().Set("Retry-After", strconv.Itoa(int(x.refusal.RetryAfter.Seconds())))
	}
	return x.refusal
}

// Deny records a refusal that the adapter has decided on itself.
func (x *Exchange) Deny(reason policy.Reason, sentence string) *enforce.Refusal {
	return x.config.Checkpoint.Reject(&x.Call, reason, sentence)
}

// Send vouches for the allowed call and sends it, once. The error may be an
// *[enforce.Refusal]. If the call cannot have run, what it used up is given back.
func (x *Exchange) Send(ctx context.Context, method string, header http.Header, body []byte) (resp *http.Response, mayHaveRun bool, err error) {
	if refusal := x.Permit.Vouch(ctx, header, body); refusal != nil {
		return nil, false, refusal
	}
	if resp, err = x.config.Upstream.Send(ctx, x.Permit.Target, method, header, body); err == nil {
		x.Status = resp.StatusCode
	}
	if mayHaveRun = !upstream.NeverSent(err) && x.Status != http.StatusUnauthorized; !mayHaveRun {
		x.Permit.DidNotRun(ctx)
	}
	return resp, mayHaveRun, err
}

// Outcome is how the call has ended, if it ends now.
func (x *Exchange) Outcome(ctx context.Context) audit.Ending {
	switch {
	case x.Ending != "":
		return x.Ending
	case ctx.Err() != nil && !errors.Is(context.Cause(ctx), ErrSilent):
		return audit.Cut
	}
	return audit.UpstreamFailure
}

// Finish ends the watch over an allowed call, and records its outcome.
func (x *Exchange) Finish(ctx context.Context) {
	x.Ending = x.Outcome(ctx)
	x.Permit.Release()
	x.Permit.Finish(x.Ending, x.Status)
}
