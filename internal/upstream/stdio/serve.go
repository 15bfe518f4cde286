package stdio

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// revisions are those that a program may speak. The oldest had no Streamable HTTP, but the same stdio.
var revisions = append([]string{"2024-11-05"}, mcp.SessionRevisions...)

// request is a client's message.
type request struct {
	message, params rawjson.Object
	method          string
	// streams says that the client reads event streams, and sessionless that it has no session.
	streams, sessionless bool
}

// Send answers as a Streamable HTTP server would. A body has passed [mcp.Scan].
func (p *Pool) Send(ctx context.Context, to upstream.Target, method string, header http.Header, body []byte) (*http.Response, error) {
	if _, err := p.commandFor(to.Server); err != nil {
		return nil, err
	}
	id, accept := header.Get(mcp.HeaderSession), strings.Join(header.Values("Accept"), ",")
	r := &request{streams: accept == "" || strings.Contains(accept, mcp.TypeSSE) || strings.Contains(accept, "*/*")}
	if method == http.MethodPost {
		var err error
		r.message, err = rawjson.ParseObject(body)
		if err != nil {
			return respond(http.StatusBadRequest, refusal(nil, mcp.CodeParseError, "the message is not a JSON object")), nil //nolint:nilerr // the client's fault is an answer
		}
		r.method, _ = r.message.String("method")
		r.params = rawjson.At(r.message.Get("params"))
	}
	switch {
	case r.method == "initialize":
		id = newSessionID(rawjson.At(r.params.Get("capabilities")))
	case mcp.IsStateless(header.Get(mcp.HeaderVersion)), r.method == "server/discover", r.method == "subscriptions/listen":
		// A 400 with an error that the newer revisions do not define makes their clients fall back.
		text := fmt.Sprintf("this server speaks MCP up to %s: begin with initialize", mcp.SessionRevision)
		return respond(http.StatusBadRequest, refusal(r.message.Get("id"), mcp.CodeInvalidRequest, text)), nil
	case id == "" && method != http.MethodPost:
		return respond(http.StatusMethodNotAllowed, nil), nil
	case id == "":
		id, r.sessionless = rand.Text(), true
	}

	p.mu.Lock()
	resp, c, err := p.serve(ctx, to, id, method, r)
	p.mu.Unlock()
	if c != nil {
		return c.await()
	}
	return resp, err
}

// serve returns a response, or a call that will give one.
func (p *Pool) serve(ctx context.Context, to upstream.Target, id, method string, r *request) (resp *http.Response, c *call, err error) {
	s, err := p.slotFor(to, id)
	if err != nil {
		return nil, nil, err
	}
	sess, err := s.session(sessionKey{to.Human, id})
	if err != nil {
		return nil, nil, err
	}
	sess.sending++
	defer func() {
		sess.sending--
		if c == nil && r.sessionless || err != nil && r.method == "initialize" {
			s.forget(sess)
		}
	}()
	switch {
	case sess.ended:
		return respond(http.StatusNotFound, nil), nil, nil
	case method == http.MethodDelete:
		sess.end()
		return respond(http.StatusNoContent, nil), nil, nil
	case method == http.MethodGet:
		return p.listen(ctx, sess), nil, nil
	case r.method == "":
		return respond(p.forwardResponse(sess, r.message), nil), nil, nil
	case r.message.Get("id") == nil:
		if err := p.forwardNotification(ctx, sess, r); err != nil {
			return nil, nil, err
		}
		return respond(http.StatusAccepted, nil), nil, nil
	}
	if answer := sess.answerLocally(r); answer != nil {
		return respond(http.StatusOK, answer), nil, nil
	}
	pr, err := p.acquire(ctx, sess)
	switch {
	case err != nil:
		return nil, nil, err
	case sess.ended:
		return respond(http.StatusNotFound, nil), nil, nil
	case r.method == "initialize":
		resp = respond(http.StatusOK, pr.answerInitialize(r))
		resp.Header.Set(mcp.HeaderSession, id)
		return resp, nil, nil
	}
	c, err = pr.call(ctx, sess, r)
	return nil, c, err
}

// listen opens the session's stream of notifications. It starts no process.
func (p *Pool) listen(ctx context.Context, sess *session) *http.Response {
	if sess.listener != nil {
		sess.listener.finish(nil)
	}
	out := newStream(ctx)
	sess.listener = out
	out.onHangUp(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if sess.listener == out {
			sess.listener = nil
		}
	})
	return out.response()
}

// answerLocally answers the requests that must not change a process for its other
// sessions, or keep it from being idle. For the rest it returns nil.
func (s *session) answerLocally(r *request) []byte {
	id := r.message.Get("id")
	switch r.method {
	case "ping":
	case "logging/setLevel":
		name, _ := r.params.String("level")
		if !slices.Contains(logLevels, name) {
			return refusal(id, mcp.CodeInvalidParams, "the level must be one of "+strings.Join(logLevels, ", "))
		}
		s.level = slices.Index(logLevels, name)
	case "resources/unsubscribe":
		uri, _ := r.params.String("uri")
		s.unsubscribe(uri)
	case "resources/subscribe":
		if uri, _ := r.params.String("uri"); len(uri) > maxURIBytes || len(s.subscribed) >= maxSubscriptions && !s.subscribed[uri] {
			return refusal(id, mcp.CodeInvalidParams, fmt.Sprintf("a session can subscribe to %d resources, with URIs of up to %d bytes", maxSubscriptions, maxURIBytes))
		}
		return nil
	default:
		return nil
	}
	return mcpclient.EncodeResult(id, nil)
}

// answerInitialize answers initialize with what the process said to the gateway's.
func (pr *process) answerInitialize(r *request) []byte {
	initResult := pr.initResult
	wanted, _ := r.params.String("protocolVersion")
	if spoken, _ := initResult.String("protocolVersion"); wanted < spoken && slices.Contains(revisions, wanted) {
		initResult = initResult.With("protocolVersion", rawjson.Quote(wanted))
	}
	return mcpclient.EncodeResult(r.message.Get("id"), initResult)
}

// forwardNotification passes on only those of extra_methods. MCP's own are about a
// connection, which the client does not have to itself.
func (p *Pool) forwardNotification(ctx context.Context, sess *session, r *request) error {
	if r.method == "notifications/cancelled" {
		for c := range sess.calls {
			if mcp.IDKey(c.clientID) == mcp.IDKey(r.params.Get("requestId")) {
				c.cancel()
			}
		}
	}
	if mcp.IsMethod(r.method) {
		return nil
	}
	pr, err := p.acquire(ctx, sess)
	if err == nil && !pr.write(r.message.Encode(), nil) {
		return notSent(notReading)
	}
	return err
}

// forwardResponse passes on the answer to a program's request, and returns the HTTP status.
func (p *Pool) forwardResponse(sess *session, answer rawjson.Object) int {
	id, _ := answer.String("id")
	if !strings.HasPrefix(id, p.instance) {
		return http.StatusNotFound // the process that asked is not here, so the session must start again
	}
	for c := range sess.calls {
		if own := c.serverRequests[id]; own != nil {
			delete(c.serverRequests, id)
			c.process.write(answer.With("id", own).Encode(), nil)
		}
	}
	return http.StatusAccepted
}
