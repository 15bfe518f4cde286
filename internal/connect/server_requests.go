package connect

import (
	"errors"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

// serverRequest is a server's request that the client has yet to answer.
type serverRequest struct {
	// id is the server's own.
	id      jsontext.Value
	session mcpclient.Session
}

// forward gives the client a server's notification or request.
func (a *adapter) forward(m mcpclient.Message, s *session) {
	switch m.Kind {
	case mcpclient.KindKeepAlive:
		return
	case mcpclient.KindInvalid, mcpclient.KindResponse:
		a.logf("an event was dropped: it is not JSON-RPC, or answers no request of its stream")
		return
	case mcpclient.KindRequest:
		id := m.Get("id")
		q := serverRequest{id.Clone(), mcpclient.Session{Version: s.Version, ID: m.SessionID}}
		a.mu.Lock()
		// A new session starts its ids again. The client's answer to a request of the
		// old session must not be taken for its answer to this one.
		if _, taken := a.serverRequests[mcp.IDKey(id)]; taken {
			id = mcpclient.RandomID()
			m.Raw = m.With("id", id).Encode()
		}
		for key := range a.serverRequests {
			if len(a.serverRequests) < maxPending {
				break
			}
			delete(a.serverRequests, key)
		}
		a.serverRequests[mcp.IDKey(id)] = q
		a.mu.Unlock()
	}
	a.write(m.Raw)
}

// answer sends the client's answer to the session that asked.
func (a *adapter) answer(m *message) {
	a.mu.Lock()
	q, asked := a.serverRequests[mcp.IDKey(m.ID)]
	delete(a.serverRequests, mcp.IDKey(m.ID))
	a.mu.Unlock()
	if !asked {
		a.logf("an answer was dropped: the server has no open request with its id")
		return
	}
	if mcp.IDKey(q.id) != mcp.IDKey(m.ID) {
		m.body = rawjson.At(m.body).With("id", q.id).Encode()
	}
	err := a.post(a.ctx, m.body, q.session)
	if err == nil || a.ctx.Err() != nil {
		return
	}
	a.logf("an answer to the server was not delivered: %v", err)
	if p, ok := errors.AsType[*problem](err); ok && (p.status == http.StatusBadRequest || p.status == http.StatusRequestEntityTooLarge) {
		// The gateway refused it. An error in its place keeps the call from hanging.
		m.body = asFailure(err).rpcError().Response(q.id)
		_ = a.post(a.ctx, m.body, q.session) // the person has been told
	}
}
