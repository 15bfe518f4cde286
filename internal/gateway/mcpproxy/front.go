package mcpproxy

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// Front is a client's request to a bundle: identified and scanned, but not decided.
// What the bundle sends to its servers for it is decided, message by message.
type Front struct {
	*relay.Exchange
	Body    []byte
	Message *mcp.Message

	x *exchange
	// passed are the client's headers that go on to every server.
	passed http.Header
}

func (p *Proxy) serveBundle(x *exchange) {
	passed := http.Header{"Traceparent": {cmp.Or(x.R.Header.Get("Traceparent"), x.msg.TraceParent, x.TraceParent)}}
	for _, name := range mcp.PassedHeaders {
		if values := x.R.Header[name]; values != nil {
			passed[name] = values
		}
	}
	x.TraceParent = "" // telemetry hears of the messages to the servers instead
	p.bundles(&Front{Exchange: &x.Exchange, Body: x.body, Message: &x.msg, x: x, passed: passed})
}

// Stateless reports whether the client speaks 2026-07-28 or later.
func (f *Front) Stateless() bool { return f.x.stateless() }

// Refuse answers with a refusal, in the way of the client's revision.
func (f *Front) Refuse(r *enforce.Refusal) { f.x.refuse(r) }

// Fail answers with an error.
func (f *Front) Fail(e *mcp.Error) { f.x.fail(e) }

// BeginSession answers an initialize with a transport session that carries a value.
func (f *Front) BeginSession(value string) {
	f.x.noteCapabilities(f.R.Context())
	f.W.Header().Set(mcp.HeaderSession, f.x.seal(purposeSession, value))
}

// TransportSession returns the value of the request's transport session, or "" if
// it names none. If that is not the caller's, it answers.
func (f *Front) TransportSession() (value string, ok bool) {
	ok = f.x.checkOwnership()
	return f.x.transportSession, ok
}

// SessionGone answers that the transport session has ended.
func (f *Front) SessionGone() { f.x.writeSessionGone() }

// Sent is what became of a message to one of a bundle's servers.
type Sent struct {
	// Refusal is set in place of a reply.
	Refusal *enforce.Refusal
	// SessionGone means that the server has lost the transport session, and ran nothing.
	SessionGone bool
	// Doubtful means that it said so in answer to the call itself, which may have run.
	Doubtful bool
}

// Send takes a message down the path of any call, as a part of the bundle's
// session, and writes the reply to w. It may outlast the client's request.
func (f *Front) Send(ctx context.Context, w http.ResponseWriter, part *session.Session, method string, header http.Header, body []byte) (sent Sent) {
	r := (&http.Request{Method: method, Header: f.passed.Clone(), Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body))}).WithContext(ctx)
	for name, values := range header {
		r.Header[name] = values
	}
	x := &exchange{Exchange: relay.Exchange{Gateway: f.Gateway, W: w, R: r, Host: f.Host}, proxy: f.x.proxy, member: &sent}
	x.Call.Session = part
	x.Trace(r.Header.Get("Traceparent"))
	defer x.Report()
	if x.checkHTTPMethod() && x.readMessage() {
		x.Call.RequestHash = f.Call.RequestHash // of what the client sent
		x.pass()
	}
	if sent.SessionGone && x.Permit != nil {
		x.Permit.DidNotRun(ctx)
	}
	return sent
}
