package connect

import (
	"crypto/rand"
	"errors"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// question is a server's request that the client has yet to answer.
type question struct {
	// id is the server's own.
	id      jsontext.Value
	session *session
}

func newID() jsontext.Value { return jsontext.Value(`"mcpgate-` + rand.Text() + `"`) }

// pass gives the client a server's notification or request.
func (a *adapter) pass(data []byte, top rawjson.Object, s *session) {
	if id := top.Get("id"); top.Has("id") {
		q := question{id.Clone(), s}
		a.mu.Lock()
		// A new session counts from the start again. An answer to an old question
		// must not pass for one to the new.
		if _, taken := a.questions[mcp.IDKey(id)]; taken {
			id = newID()
			data = top.With("id", id).Encode()
		}
		for key := range a.questions {
			if len(a.questions) < maxPending {
				break
			}
			delete(a.questions, key)
		}
		a.questions[mcp.IDKey(id)] = q
		a.mu.Unlock()
	}
	a.write(data)
}

// answer sends the client's answer to the session that asked.
func (a *adapter) answer(m *message) {
	a.mu.Lock()
	q, asked := a.questions[mcp.IDKey(m.ID)]
	delete(a.questions, mcp.IDKey(m.ID))
	a.mu.Unlock()
	if !asked {
		a.say("an answer was dropped: the server has no open request with its id")
		return
	}
	if mcp.IDKey(q.id) != mcp.IDKey(m.ID) {
		m.body = rawjson.At(m.body).With("id", q.id).Encode()
	}
	err := a.tell(a.ctx, m, q.session)
	if err == nil || a.ctx.Err() != nil {
		return
	}
	a.say("an answer to the server was not delivered: %v", err)
	if p, ok := errors.AsType[*problem](err); ok && (p.status == http.StatusBadRequest || p.status == http.StatusRequestEntityTooLarge) {
		// The gateway refused it. An error in its place keeps the call from hanging.
		m.body = rpcError(err).Response(q.id)
		_ = a.tell(a.ctx, m, q.session) // the person has been told
	}
}
