package mcpproxy

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Caller says for whom [Proxy.Send] sends a message.
type Caller struct {
	Host *policy.HostPolicy
	// Session names the server, and is what the checkpoint decides on.
	Session *session.Session
	// Header has the client's headers that go on to the server.
	Header http.Header
	// RequestHash is that of what the client sent, for the audit record.
	RequestHash string
}

// Caller returns the client of the exchange, acting in a session.
func (x *Exchange) Caller(sess *session.Session) Caller {
	header := http.Header{"Traceparent": {cmp.Or(x.R.Header.Get("Traceparent"), x.core.msg.TraceParent, x.TraceParent)}}
	for _, name := range mcp.PassedHeaders {
		if values := x.R.Header[name]; values != nil {
			header[name] = values
		}
	}
	return Caller{Host: x.Host, Session: sess, Header: header, RequestHash: x.Call.RequestHash}
}

// Send takes a message from inside the daemon down the path of every call: it is
// scanned, decided and audited, and reply gets only what the filters let through.
// Session and event ids are signed, as for a client over HTTP.
//
// The error is an *[enforce.Refusal], an *[mcp.Error] that the gateway has raised, or
// [ErrSessionLost], after which the message can safely be sent again in a new session.
// [ErrSessionMayBeLost] comes joined with an *[mcp.Error]. If ctx ends, there may be
// neither a response nor an error.
func (p *Proxy) Send(ctx context.Context, from Caller, req *mcpclient.Request, reply *mcpclient.Reply) error {
	header := http.Header{}
	maps.Copy(header, from.Header)
	maps.Copy(header, req.Header)

	op := p.gateway.NewOperation(from.Host)
	op.Call.Session, op.Call.RequestHash = from.Session, from.RequestHash
	op.Trace(header.Get("Traceparent"))
	defer op.Report()

	out := &replyReceiver{reply: reply}
	defer out.close()
	c := p.newCall(ctx, &op, req.HTTPMethod, header, out)
	c.body, c.addParamHeaders = req.Body, true
	if req.HTTPMethod == http.MethodPost {
		if failure := c.scanWithinLimit(); failure != nil {
			op.RecordInvalid(failure)
			return failure
		}
	}
	c.run()
	// Several clients can share a session here, so a result must name its request.
	if m := reply.Response; m.Has("result") && (!m.Has("id") || !m.Answers(req.ID)) {
		reply.Response = mcpclient.Message{}
	}

	switch {
	case errors.Is(out.err, ErrSessionMayBeLost):
		return errors.Join(out.err, op.UpstreamError(string(enforce.UpstreamUnavailable), "it reports a lost session"+relay.MayHaveRun, nil))
	case errors.Is(out.err, ErrSessionLost) && op.Permit != nil:
		op.Permit.DidNotRun(ctx) // the second attempt needs the approval
	}
	return out.err
}

// scanWithinLimit is for a body that no HTTP request has limited, and that may hold a server's cursor.
func (c *call) scanWithinLimit() *mcp.Error {
	if limits := c.Limits(); len(c.body) > limits.RequestBytes {
		return limits.TooLarge()
	}
	return c.scan()
}

// replyReceiver is the [receiver] of [Proxy.Send]. It takes whole messages only.
type replyReceiver struct {
	err error

	// mu keeps the goroutine of keepAlive apart from the call's.
	mu        sync.Mutex
	reply     *mcpclient.Reply
	keepAlive *time.Timer
	closed    bool
}

func (r *replyReceiver) begin(head replyHead) {
	r.reply.Begin(head.status, http.Header{"Content-Type": {head.contentType}, mcp.HeaderSession: {head.sessionID}})
}

func (r *replyReceiver) body(head replyHead, data []byte) {
	r.begin(head)
	r.reply.SetBody(data)
}

// beginStream sends a keep-alive unless the response comes at once. That tells the
// caller that the server is at work, as a stream's headers tell a client over HTTP.
func (r *replyReceiver) beginStream(head replyHead) {
	r.begin(head)
	r.keepAlive = time.AfterFunc(relay.HeaderDelay, func() { r.event(&mcp.Event{Comment: true}) })
}

func (r *replyReceiver) event(event *mcp.Event) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return false
	}
	r.reply.AddEvent(*event)
	return !r.reply.Answered() // not every server ends the stream after its response
}

func (r *replyReceiver) fail(err error) {
	r.close()
	r.err = err
	r.reply.LastEventID = "" // a stream that the gateway has ended must not be resumed
}

func (r *replyReceiver) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	if r.keepAlive != nil {
		r.keepAlive.Stop()
	}
}
