package connect

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

// client returns an MCP client for a session.
func (a *adapter) client(s mcpclient.Session, maySignIn bool, options mcpclient.Options) *mcpclient.Client {
	options.Resume = mcpclient.ResumePolicy{Timeout: time.Minute, Retry: true}
	return mcpclient.New(transport{a, maySignIn}, s, options)
}

// post sends a message that gets no answer.
func (a *adapter) post(ctx context.Context, message []byte, s mcpclient.Session) error {
	ctx, cancel := context.WithTimeout(ctx, 2*stepTimeout)
	defer cancel()
	_, err := a.client(s, false, mcpclient.Options{}).Post(ctx, message)
	return err
}

// exchange sends a request once, and passes on what comes before its answer.
// Unless it fails, the reply has an answer.
func (a *adapter) exchange(ctx context.Context, m *message, s *session) (*mcpclient.Reply, error) {
	req := s.NewPost(m.ID, m.Method, m.Name, m.body)
	maps.Copy(req.Header, m.paramHeaders)
	req.OnMessage = func(received mcpclient.Message) { a.forward(received, s) }
	reply, err := a.client(s.Session, !m.internal, mcpclient.Options{}).Do(ctx, req)
	switch {
	case errors.Is(err, mcp.ErrTooLarge):
		err = failed(reasonBadReply, mayHaveRun, "the reply is larger than the limit of %d bytes; ask for less, or raise --max-reply-size", a.MaxReplyBytes)
	case reply.IsStream() && !reply.Answered():
		err = disconnected(ctx)
	case err == nil && (!reply.Answered() || !reply.Response.Has("jsonrpc")):
		err = failed(reasonBadReply, mayHaveRun, "the gateway's reply (HTTP %d) is not a JSON-RPC answer", reply.Status)
	}
	return reply, err
}

// responseTo returns a response with the id as the client wrote it. A refusal may have none.
func responseTo(id jsontext.Value, response mcpclient.Message) jsontext.Value {
	if mcp.IDKey(response.Get("id")) == mcp.IDKey(id) {
		return response.Raw
	}
	return response.With("id", id).Encode()
}

// request gets the answer to a request. It sends it a second time only where
// the first is known not to have run.
func (a *adapter) request(ctx context.Context, m *message) (*mcpclient.Reply, error) {
	switch {
	case m.Method == "initialize":
		return a.initialize(ctx, m)
	case mcp.IsStateless(m.version()):
		return a.requestStateless(ctx, m)
	}
	s := a.current()
	reply, err := a.exchange(ctx, m, s)
	if s.ID != "" && problemCode(err) == reasonSessionGone {
		s, err = a.restart(ctx, s, m.internal)
		if err != nil {
			return nil, err
		}
		reply, err = a.exchange(ctx, m, s)
	}
	if err == nil && reply.RPCError() == nil {
		a.remember(s, m)
	}
	return reply, err
}
