package connect

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

const (
	// reasonSessionGone comes with the gateway's 404 to a request that did not run.
	reasonSessionGone = "transport_session_unknown"
	endSessionTimeout = 2 * time.Second
)

// session is what a handshake has agreed on.
type session struct {
	mcpclient.Session
	// initParams are the parameters of the client's initialize.
	initParams rawjson.Object

	// The adapter's lock guards the rest.

	// settings are the requests that a replacement must be sent too.
	settings      map[string]*message
	stopListening context.CancelFunc
}

func (a *adapter) current() *session {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.session
}

// replaceSession makes s the current session, and returns the one before.
func (a *adapter) replaceSession(s *session) *session {
	a.mu.Lock()
	defer a.mu.Unlock()
	old := a.session
	a.session = s
	if old.stopListening != nil {
		old.stopListening()
	}
	return old
}

// internalRequest returns a request of connect's own. params may be nil.
func internalRequest(method string, params rawjson.Object) *message {
	id := mcpclient.RandomID()
	return &message{Message: mcp.Message{ID: id, Method: method}, body: mcpclient.EncodeRequest(id, method, params), internal: true}
}

func (m *message) params() rawjson.Object { return rawjson.At(m.body, "params") }

// openSession sends initialize. The session is nil unless the server agreed. Which
// revisions will do is for the client to say.
func (a *adapter) openSession(ctx context.Context, m *message) (*mcpclient.Reply, *session, error) {
	reply, err := a.exchange(ctx, m, new(session))
	version, agreed := reply.Result().String("protocolVersion")
	if err != nil || !agreed {
		return reply, nil, err
	}
	s := mcpclient.Session{Version: version, ID: reply.Header.Get(mcp.HeaderSession)}
	return reply, &session{Session: s, initParams: m.params(), settings: map[string]*message{}}, nil
}

func (a *adapter) initialize(ctx context.Context, m *message) (*mcpclient.Reply, error) {
	reply, s, err := a.openSession(ctx, m)
	if s != nil {
		a.endSession(a.replaceSession(s))
	}
	return reply, err
}

// restart replaces a session that the server has lost, unseen by the client.
func (a *adapter) restart(ctx context.Context, lost *session, internal bool) (*session, error) {
	a.restarting.Lock()
	defer a.restarting.Unlock()
	if s := a.current(); s != lost {
		return s, nil
	}
	initialize := internalRequest(mcp.MethodInitialize, lost.initParams)
	initialize.internal = internal
	reply, s, err := a.openSession(ctx, initialize)
	switch {
	case err != nil:
	case s == nil:
		err = readProblem(http.StatusOK, reply.Response.Raw)
	case s.Version != lost.Version:
		a.endSession(s)
		err = fmt.Errorf("the server now speaks revision %.20s; restart the client", s.Version)
	default:
		err = a.post(ctx, mcpclient.EncodeRequest(nil, mcp.MethodInitialized, nil), s.Session)
	}
	if err != nil {
		return nil, failed(reasonSessionGone, notSent, "the server has lost the session, and a new one could not be started: %s", asFailure(err).cause)
	}
	a.mu.Lock()
	maps.Copy(s.settings, lost.settings)
	a.mu.Unlock()
	for _, setting := range s.settings { // no one else has s yet
		m := internalRequest(setting.Method, setting.params())
		if reply, err := a.exchange(ctx, m, s); err != nil || reply.RPCError() != nil {
			a.logf("%s could not be repeated in the new session", m.Method)
		}
	}
	a.replaceSession(s)
	a.startListening(s)
	return s, nil
}

// remember notes a request whose effect lasts as long as the session.
func (a *adapter) remember(s *session, m *message) {
	lasting := m.Method == "logging/setLevel" || m.Method == "resources/subscribe" || m.Method == "resources/unsubscribe"
	if !lasting || s.ID == "" {
		return
	}
	uri, _ := m.params().String("uri") // "" for the level
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(s.settings, uri)
	if m.Method != "resources/unsubscribe" && len(s.settings) < maxPending {
		s.settings[uri] = m
	}
}

func (a *adapter) startListening(s *session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s != a.session || s.initParams == nil || s.stopListening != nil {
		return
	}
	ctx, stop := context.WithCancel(a.ctx)
	s.stopListening = stop
	a.background.Go(func() { a.listen(ctx, s) })
}

// endSession frees what the server keeps. If that fails, it expires.
func (a *adapter) endSession(s *session) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(a.ctx), endSessionTimeout)
	defer cancel()
	a.client(s.Session, false, mcpclient.Options{}).Close(ctx)
}
