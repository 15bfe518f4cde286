// Package client is the client's side of MCP, in every revision that mcpgate speaks.
// It builds requests, agrees on a revision, decides which message is the response
// to a request, resumes broken streams and follows pages. Values keep their bytes.
//
// A [Client] reaches a server through a [Transport], which has one method:
//
//	c := client.New(transport, client.Session{}, client.Options{})
//	reply, err := c.Connect(ctx, mcp.SessionRevision)
//	defer c.Close(ctx)
//	reply, err = c.Call(ctx, "tools/call", params, nil)
//
// The methods return a [Reply] that is never nil. A server's refusal, by HTTP status
// or JSON-RPC error, is in the reply. An error is the transport's own, unchanged,
// or one that the method names. No request is ever sent twice.
//
// To go on with a stored session, pass it to [New] and leave Connect out. To relay
// a message that is already encoded, use [Client.Do]. Where many requests share one
// channel, as on a program's pipes, use [Parse], [EncodeRequest] and
// [InitializeParams] without a Client.
package client

import (
	"context"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// Transport carries one request of Streamable HTTP, over a network or not.
type Transport interface {
	// Send gives what comes back to reply. It returns when the reply is
	// [Reply.Answered], or when nothing more will come.
	Send(ctx context.Context, req *Request, reply *Reply) error
}

// Request is one request of Streamable HTTP.
type Request struct {
	HTTPMethod string
	Header     http.Header
	Body       []byte
	// ID is that of the JSON-RPC request whose response is awaited, or nil.
	ID jsontext.Value
	// OnMessage, unless nil, is given everything on the stream but that response.
	OnMessage func(Message)
}

// Session is what a client and a server have agreed on.
type Session struct {
	// Version is the revision. It is empty before the handshake.
	Version string
	// ID is the Mcp-Session-Id, which a server need not give.
	ID string
}

// Stateless reports whether the revision has no initialize and no sessions.
func (s Session) Stateless() bool { return mcp.IsStateless(s.Version) }

// NewRequest returns a request with the headers that each one in the session has.
func (s Session) NewRequest(httpMethod string, body []byte) *Request {
	header := http.Header{"Accept": {mcp.TypeJSON + ", " + mcp.TypeSSE}}
	if body != nil {
		header.Set("Content-Type", mcp.TypeJSON)
	}
	if s.Version != "" {
		header.Set(mcp.HeaderVersion, s.Version)
	}
	if s.ID != "" {
		header.Set(mcp.HeaderSession, s.ID)
	}
	return &Request{HTTPMethod: httpMethod, Header: header, Body: body}
}

// NewPost returns the POST of an encoded message. A stateless revision repeats the
// method, and the name of what it is about, in headers. Either may be empty.
func (s Session) NewPost(id jsontext.Value, method, name string, body []byte) *Request {
	req := s.NewRequest(http.MethodPost, body)
	req.ID = id
	if s.Stateless() && method != "" {
		req.Header.Set(mcp.HeaderMethod, method)
	}
	if s.Stateless() && name != "" {
		req.Header.Set(mcp.HeaderName, mcp.Mirror(name))
	}
	return req
}

// Options are a client's choices. The zero value is valid.
type Options struct {
	// Info and Capabilities are what the client says of itself. By default it is
	// mcpgate, with no capabilities.
	Info, Capabilities jsontext.Value
	// NewID returns the id of the next request. The default is [RandomID].
	NewID func() jsontext.Value
	// Resume says how long to go on with a stream that ends before its response.
	Resume ResumePolicy
}

// Client talks to one server. Once it has its session, it is safe for concurrent
// use if its transport and NewID are.
type Client struct {
	transport Transport
	session   Session
	options   Options
}

// New returns a client. Given the zero Session, it needs [Client.Connect] first.
func New(transport Transport, session Session, options Options) *Client {
	if options.NewID == nil {
		options.NewID = RandomID
	}
	return &Client{transport: transport, session: session, options: options}
}

// Session returns what the handshake agreed on.
func (c *Client) Session() Session { return c.session }

// Do sends a request as it is, and resumes its stream if need be.
func (c *Client) Do(ctx context.Context, req *Request) (*Reply, error) {
	reply := &Reply{Request: req}
	err := c.transport.Send(ctx, req, reply)
	if c.canResume(reply, err) {
		err = c.resume(ctx, reply)
	}
	return reply, err
}

// Call sends a request in the session's revision, and waits for its response. It
// replaces MCP's own keys in the _meta of params. params and onMessage may be nil.
func (c *Client) Call(ctx context.Context, method string, params rawjson.Object, onMessage func(Message)) (*Reply, error) {
	var meta rawjson.Object
	if c.session.Stateless() {
		meta = c.options.introduce(c.session.Version, mcp.MetaVersion, mcp.MetaCapabilities, mcp.MetaClient)
	}
	params = append(rawjson.Object{}, WithMeta(params, meta...)...) // some servers need "params", even if empty
	id := c.options.NewID()
	req := c.session.NewPost(id, method, mcp.NameIn(method, params), EncodeRequest(id, method, params))
	req.OnMessage = onMessage
	return c.Do(ctx, req)
}

// Post sends an encoded message that gets no response: a notification, or the
// response to a server's request.
func (c *Client) Post(ctx context.Context, message []byte) (*Reply, error) {
	return c.Do(ctx, c.session.NewPost(nil, Parse(message).Method, "", message))
}

// Listen opens the stream on which a server with sessions sends messages unasked,
// and returns when that ends. lastEventID may be empty.
func (c *Client) Listen(ctx context.Context, lastEventID string, onMessage func(Message)) (*Reply, error) {
	return c.Do(ctx, c.session.newGet(lastEventID, onMessage))
}

func (s Session) newGet(lastEventID string, onMessage func(Message)) *Request {
	req := s.NewRequest(http.MethodGet, nil)
	req.OnMessage = onMessage
	req.Header.Set("Accept", mcp.TypeSSE)
	if lastEventID != "" {
		req.Header.Set(mcp.HeaderLastEventID, lastEventID)
	}
	return req
}

// Close ends the session, if the server keeps one. If that fails, the session expires.
func (c *Client) Close(ctx context.Context) {
	if c.session.ID != "" {
		_, _ = c.Do(ctx, c.session.NewRequest(http.MethodDelete, nil))
	}
}
