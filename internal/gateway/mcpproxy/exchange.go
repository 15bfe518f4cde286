package mcpproxy

import (
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Exchange is a client's HTTP request to an MCP endpoint, and the response to it.
// The client is identified and its message is scanned, but nothing is decided yet.
type Exchange struct {
	relay.Exchange
	core call
	// stream is set once the response has begun as an event stream.
	stream *relay.Stream
}

// Accept reads a request to /mcp/{server} on a host, or with no server to /mcp. If it
// returns false, it has written the response.
func (p *Proxy) Accept(w http.ResponseWriter, r *http.Request, host *policy.HostPolicy, server string) (*Exchange, bool) {
	x := &Exchange{Exchange: p.gateway.NewExchange(w, r, host)}
	x.core = p.newCall(r.Context(), &x.Operation, r.Method, r.Header, x)
	if !x.CheckOrigin() || !x.checkHTTPMethod() || !x.Identify(server) || !x.readMessage() {
		x.Report()
		return nil, false
	}
	return x, true
}

// Forward takes the message to the server of the client's token, and writes the response.
func (x *Exchange) Forward() {
	defer x.Report()
	defer x.closeStream()
	x.core.run()
}

// Body returns the message as the client sent it.
func (x *Exchange) Body() []byte { return x.core.body }

// Message returns what has been read of the message.
func (x *Exchange) Message() *mcp.Message { return &x.core.msg }

// Stateless reports whether the client speaks 2026-07-28 or later.
func (x *Exchange) Stateless() bool { return x.core.stateless() }

// BeginSession is for a handler that answers initialize itself. It gives the client a
// signed transport session id that carries value.
func (x *Exchange) BeginSession(value string) {
	x.recordCapabilities()
	x.W.Header().Set(mcp.HeaderSession, x.core.sign(purposeSession, value))
}

// SessionValue returns what was given to [Exchange.BeginSession], or "" if the request
// names no transport session. Pass an error to [Exchange.Fail].
func (x *Exchange) SessionValue() (string, error) {
	err := x.core.verifyIDs()
	return x.core.upstreamSession, err
}

func (x *Exchange) checkHTTPMethod() bool {
	switch x.R.Method {
	case http.MethodPost, http.MethodGet, http.MethodDelete:
		return true
	}
	x.W.Header().Set("Allow", relay.AllowedHTTPMethods)
	x.WriteProblem(http.StatusMethodNotAllowed, "http_method_not_allowed", "MCP uses POST, GET and DELETE.")
	return false
}

// readMessage reads and scans the body of a POST. If it returns false, it has
// written the response.
func (x *Exchange) readMessage() bool {
	if len(x.R.Header[mcp.HeaderVersion]) > 1 {
		x.Reject(http.StatusBadRequest, relay.Invalid(mcp.ReasonInvalid, "send the Mcp-Protocol-Version header once"), nil)
		return false
	}
	if x.R.Method != http.MethodPost {
		return true
	}
	body, status, failure := x.ReadBody()
	if failure == nil {
		x.core.body = body
		status, failure = http.StatusBadRequest, x.core.scan()
	}
	if failure == nil {
		return true
	}
	if failure.Code == mcp.CodeMethodNotFound {
		status = http.StatusNotFound
	}
	x.Reject(status, failure, x.core.msg.ID)
	return false
}

// The methods below make an Exchange a [pieceReceiver].

func (x *Exchange) body(head replyHead, data []byte) {
	x.beginReply(head)
	x.Write(head.status, head.contentType, data)
}

func (x *Exchange) beginBody(head replyHead, size int64) {
	x.beginReply(head)
	x.WriteHead(head.status, head.contentType, size)
}

func (x *Exchange) bodyPiece(piece []byte) bool { return x.WritePiece(piece) }

func (x *Exchange) beginStream(head replyHead) {
	x.beginReply(head)
	x.stream = x.OpenStream()
}

func (x *Exchange) event(event *mcp.Event) bool { return x.stream.Send(event) }

func (x *Exchange) eventPiece(name string, piece []byte) bool { return x.stream.SendPiece(name, piece) }

func (x *Exchange) fail(err error) { x.Fail(err) }

func (x *Exchange) closeStream() {
	if x.stream != nil {
		x.stream.Close()
	}
}

// beginReply passes on what MCP needs of the server's headers.
func (x *Exchange) beginReply(head replyHead) {
	x.recordCapabilities()
	header := x.W.Header()
	for _, name := range [...]string{"Allow", "Retry-After", mcp.HeaderVersion} {
		if values := head.upstream[name]; values != nil {
			header[name] = values
		}
	}
	if head.sessionID != "" {
		header.Set(mcp.HeaderSession, head.sessionID)
	}
	header["Cache-Control"] = noStore
}
