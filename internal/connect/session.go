package connect

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const (
	// reasonSessionGone comes with the gateway's 404 to a request that did not run.
	reasonSessionGone = "transport_session_unknown"
	methodInitialized = "notifications/initialized"
	goodbyeTimeout    = 2 * time.Second
)

// session is what a handshake has settled. A stateless server gives it no id.
type session struct {
	id, version string
	// hello is the parameters of the client's initialize.
	hello jsontext.Value

	// The adapter's lock guards the rest.

	// settings are the requests that a replacement must be sent too.
	settings      map[string]*message
	stopListening context.CancelFunc
}

func (s *session) header() http.Header {
	header := http.Header{}
	for name, value := range map[string]string{mcp.HeaderSession: s.id, mcp.HeaderVersion: s.version} {
		if value != "" {
			header.Set(name, value)
		}
	}
	return header
}

func (a *adapter) current() *session {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.session
}

func (a *adapter) adopt(s *session) (old *session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if old, a.session = a.session, s; old.stopListening != nil {
		old.stopListening()
	}
	return old
}

// ownRequest has an id that none of the client's can have. params may be nil.
func ownRequest(method string, params jsontext.Value) *message {
	m := &message{Message: mcp.Message{ID: newID(), Method: method}, own: true}
	top := rawjson.Object{{Name: "jsonrpc", Value: rawjson.Quote("2.0")}, {Name: "id", Value: m.ID}, {Name: "method", Value: rawjson.Quote(method)}}
	if params != nil {
		top = top.With("params", params)
	}
	m.body = top.Encode()
	return m
}

func (m *message) params() jsontext.Value { return rawjson.At(m.body).Get("params") }

// greet sends initialize. The session is nil unless the server agreed.
func (a *adapter) greet(ctx context.Context, m *message) (jsontext.Value, *session, error) {
	o, err := a.exchange(ctx, m, a.header(m, new(session)), nil)
	version, agreed := rawjson.At(o.reply, "result").String("protocolVersion")
	if err != nil || !agreed {
		return o.reply, nil, err
	}
	return o.reply, &session{id: o.session.id, version: version, hello: m.params(), settings: map[string]*message{}}, nil
}

func (a *adapter) initialize(ctx context.Context, m *message) (jsontext.Value, error) {
	reply, s, err := a.greet(ctx, m)
	if s != nil {
		a.endSession(a.adopt(s))
	}
	return reply, err
}

// restart replaces a session that the server has lost, unseen by the client.
func (a *adapter) restart(ctx context.Context, lost *session, own bool) (*session, error) {
	a.restarting.Lock()
	defer a.restarting.Unlock()
	if s := a.current(); s != lost {
		return s, nil
	}
	hello := ownRequest("initialize", lost.hello)
	hello.own = own
	reply, s, err := a.greet(ctx, hello)
	switch {
	case err != nil:
	case s == nil:
		err = readProblem(http.StatusOK, reply)
	case s.version != lost.version:
		a.endSession(s)
		err = fmt.Errorf("the server now speaks revision %.20s; restart the client", s.version)
	default:
		err = a.tell(ctx, &message{Message: mcp.Message{Method: methodInitialized}, body: []byte(`{"jsonrpc":"2.0","method":"` + methodInitialized + `"}`)}, s)
	}
	if err != nil {
		why := strings.TrimSuffix(strings.TrimSuffix(strings.TrimPrefix(err.Error(), ownPrefix), mayHaveRun), notSent)
		return nil, failure(reasonSessionGone, "the server has lost the session, and a new one could not be started: %s%s", why, notSent)
	}
	a.mu.Lock()
	maps.Copy(s.settings, lost.settings)
	a.mu.Unlock()
	for _, setting := range s.settings { // no one else has s yet
		m := ownRequest(setting.Method, setting.params())
		if o, err := a.exchange(ctx, m, a.header(m, s), s); err != nil || rawjson.At(o.reply).Has("error") {
			a.say("%s could not be repeated in the new session", m.Method)
		}
	}
	a.adopt(s)
	a.startListening(s)
	return s, nil
}

// remember notes a request whose effect lasts as long as the session.
func (a *adapter) remember(s *session, m *message, reply jsontext.Value) {
	lasting := m.Method == "logging/setLevel" || m.Method == "resources/subscribe" || m.Method == "resources/unsubscribe"
	if !lasting || s.id == "" || rawjson.At(reply).Has("error") {
		return
	}
	uri, _ := rawjson.At(m.body, "params").String("uri") // "" for the level
	a.mu.Lock()
	defer a.mu.Unlock()
	if delete(s.settings, uri); m.Method != "resources/unsubscribe" && len(s.settings) < maxPending {
		s.settings[uri] = m
	}
}

func (a *adapter) startListening(s *session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s != a.session || s.hello == nil || s.stopListening != nil {
		return
	}
	ctx, stop := context.WithCancel(a.ctx)
	s.stopListening = stop
	a.background.Go(func() { a.listen(ctx, s) })
}

// endSession frees what the server keeps. If that fails, it expires.
func (a *adapter) endSession(s *session) {
	if s.id == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(a.ctx), goodbyeTimeout)
	defer cancel()
	if resp, err := a.send(ctx, http.MethodDelete, s.header(), nil, false); err == nil {
		_ = resp.Body.Close()
	}
}
