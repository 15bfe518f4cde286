package daemontest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// ScriptedTools is what a [Scripted] server lists unless it is told otherwise:
// a reading, a writing and a destructive tool.
const ScriptedTools = `[{"name":"get_issue"},{"name":"create_issue"},{"name":"delete_repo"}]`

// Scripted is an upstream for what no real server would say. It answers the
// gateway's discovery by itself, and leaves all else to its script.
type Scripted struct {
	URL string

	mu       sync.Mutex
	tools    string
	script   func(*Exchange)
	received []*Exchange
}

// StartScripted starts a server that, until it gets a script, gives every
// request an empty result and accepts every other message.
func StartScripted(t testing.TB) *Scripted {
	s := &Scripted{tools: ScriptedTools}
	s.URL = Serve(t, http.HandlerFunc(s.serve)) + "/mcp"
	return s
}

// Script sets how the server answers from now on. Nil restores the default.
func (s *Scripted) Script(script func(*Exchange)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.script = script
}

// SetTools sets the JSON array that discovery finds.
func (s *Scripted) SetTools(tools string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tools = tools
}

// Take returns what has arrived since it was last called, without discovery.
func (s *Scripted) Take() []*Exchange {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := slices.Clone(s.received)
	s.received = nil
	return taken
}

// WantReceived fails the test unless [Scripted.Take] returns n requests.
func (s *Scripted) WantReceived(t testing.TB, n int) []*Exchange {
	t.Helper()
	taken := s.Take()
	if len(taken) != n {
		t.Fatalf("the upstream received %d requests, want %d", len(taken), n)
	}
	return taken
}

func (s *Scripted) serve(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	var message struct {
		ID     json.RawMessage
		Method string
	}
	_ = json.Unmarshal(body, &message)
	x := &Exchange{W: w, R: r, Body: string(body), Method: message.Method, ID: string(message.ID)}

	s.mu.Lock()
	script, tools, discovery := s.script, s.tools, r.UserAgent() == "mcpgate"
	if !discovery {
		s.received = append(s.received, x)
	}
	s.mu.Unlock()
	switch {
	case !discovery && script != nil:
		script(x)
	case x.ID == "" || x.Method == "":
		w.WriteHeader(http.StatusAccepted)
	case x.Method == "initialize":
		x.Answer(`{"protocolVersion":"2025-11-25","capabilities":{"tools":{}}}`)
	case x.Method == "tools/list":
		x.Answer(`{"tools":` + tools + `}`)
	default:
		x.Answer(`{}`)
	}
}

// Exchange is one request to a [Scripted] server.
type Exchange struct {
	W http.ResponseWriter
	R *http.Request
	// Method and ID are those of the JSON-RPC message in Body.
	Body, Method, ID string
}

// Response is the message that answers the request, or else the id 1, with a result.
func (x *Exchange) Response(result string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"result":%s}`, cmp.Or(x.ID, "1"), result)
}

// Answer replies with a result, as JSON.
func (x *Exchange) Answer(result string) {
	x.Write(http.StatusOK, mcp.TypeJSON, x.Response(result))
}

// Write replies with any body.
func (x *Exchange) Write(status int, contentType, body string) {
	x.W.Header().Set("Content-Type", contentType)
	x.W.WriteHeader(status)
	_, _ = io.WriteString(x.W, body)
}

// Stream begins or continues an event stream with text, and flushes it.
func (x *Exchange) Stream(text string) {
	x.W.Header().Set("Content-Type", mcp.TypeSSE)
	_, _ = io.WriteString(x.W, text)
	_ = http.NewResponseController(x.W).Flush()
}

// Send streams one message.
func (x *Exchange) Send(message string) { x.Stream("data: " + message + "\n\n") }

// Await reports whether a channel was ready before the gateway hung up. With
// nil it waits for the latter.
func (x *Exchange) Await(ready <-chan struct{}) bool {
	select {
	case <-ready:
		return true
	case <-x.R.Context().Done():
		return false
	}
}

// Drop cuts the connection. It does not return.
func (x *Exchange) Drop() { panic(http.ErrAbortHandler) }
