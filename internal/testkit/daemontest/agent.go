package daemontest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// Agent is a client that sends exactly the bytes it is given. Its methods that
// return an Agent leave the original as it is.
type Agent struct {
	URL, Token string

	t      testing.TB
	header http.Header
	client *http.Client
}

// NewAgent returns an agent that sends a token to an MCP endpoint.
func NewAgent(t testing.TB, url, token string) Agent {
	return Agent{URL: url, Token: token, t: t, client: &http.Client{Timeout: waitLimit, Transport: &http.Transport{DisableKeepAlives: true}}, header: http.Header{
		"Accept": {mcp.TypeJSON + ", " + mcp.TypeSSE}, "Content-Type": {mcp.TypeJSON}, "Authorization": {"Bearer " + token},
	}}
}

// With sets headers, given as name and value in turn. An empty value removes one.
func (a Agent) With(pairs ...string) Agent {
	a.header = a.header.Clone()
	for i := 0; i < len(pairs); i += 2 {
		a.header.Del(pairs[i])
	}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			a.header.Add(pairs[i], pairs[i+1])
		}
	}
	return a
}

// Speaking sets the protocol version.
func (a Agent) Speaking(revision string) Agent { return a.With(mcp.HeaderVersion, revision) }

// Resume takes up the stream that had an event id.
func (a Agent) Resume(eventID string) *Reply {
	a.t.Helper()
	return a.With(mcp.HeaderLastEventID, eventID).Do(http.MethodGet, "")
}

// Call calls a tool with no arguments.
func (a Agent) Call(tool string) *Reply {
	a.t.Helper()
	return a.Request("tools/call", fmt.Sprintf(`{"name":%q}`, tool))
}

// Request sends a request with the id 1.
func (a Agent) Request(method, params string) *Reply {
	a.t.Helper()
	return a.Post(fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}`, method, params))
}

// Post sends a message, with the mirror headers if the revision has them.
func (a Agent) Post(body string) *Reply {
	a.t.Helper()
	if mcp.IsStateless(a.header.Get(mcp.HeaderVersion)) {
		msg, _ := mcp.Scan([]byte(body), 128)
		a = a.With(mcp.HeaderMethod, msg.Method, mcp.HeaderName, msg.Name)
	}
	return a.Do(http.MethodPost, body)
}

// Do makes an HTTP request. It returns when an event stream has begun, or any
// other reply has ended.
func (a Agent) Do(method, body string) *Reply {
	a.t.Helper()
	req, err := http.NewRequestWithContext(a.t.Context(), method, a.URL, strings.NewReader(body))
	if err != nil {
		a.t.Fatal(err)
	}
	req.Header = a.header.Clone()
	resp, err := a.client.Do(req) //nolint:bodyclose // Reply.Close does
	if err != nil {
		a.t.Fatal(err)
	}
	r := &Reply{Status: resp.StatusCode, Header: resp.Header, t: a.t, body: resp.Body}
	a.t.Cleanup(r.Close)
	if resp.Header.Get("Content-Type") == mcp.TypeSSE {
		r.Events = mcp.NewEventReader(resp.Body, 1<<26)
		return r
	}
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		a.t.Fatal(err)
	}
	r.last = string(data)
	return r
}

// Reply is what an [Agent] got back.
type Reply struct {
	Status int
	Header http.Header
	// Events is nil unless the reply is an event stream.
	Events *mcp.EventReader

	t    testing.TB
	body io.Closer
	last string
}

// Close hangs up.
func (r *Reply) Close() { _ = r.body.Close() }

// Next returns the next event that is not a comment, or nil at the stream's end.
func (r *Reply) Next() *mcp.Event {
	r.t.Helper()
	for r.Events != nil {
		switch event, err := r.Events.Next(); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			r.t.Fatalf("reading the stream: %v", err)
		case !event.Comment:
			r.last = cmp.Or(string(event.Data), r.last)
			return &event
		}
	}
	return nil
}

// Text returns the body or, once it has ended, the last message of a stream.
func (r *Reply) Text() string {
	r.t.Helper()
	for r.Next() != nil {
		continue
	}
	return r.last
}

// Failure returns the JSON-RPC error in [Reply.Text], which is zero if there
// is none, and the id beside it.
func (r *Reply) Failure() (failure mcp.Error, id string) {
	r.t.Helper()
	var message struct {
		ID    json.RawMessage
		Error mcp.Error
	}
	_ = json.Unmarshal([]byte(r.Text()), &message)
	return message.Error, string(message.ID)
}

// Outcome is the reason of the gateway's refusal or error, [Allowed] for a
// success, and otherwise the status and the text.
func (r *Reply) Outcome() string {
	r.t.Helper()
	var problem struct{ Error string }
	_ = json.Unmarshal([]byte(r.Text()), &problem)
	failure, _ := r.Failure()
	if reason := cmp.Or(failure.Data.Reason, problem.Error); reason != "" {
		return reason
	}
	if r.Status == http.StatusAccepted || r.Status == http.StatusOK && strings.Contains(r.last, `"result"`) {
		return Allowed
	}
	return fmt.Sprintf("HTTP %d: %s", r.Status, r.last)
}

// Want fails the test unless the reply has this status and [Reply.Outcome].
func (r *Reply) Want(status int, outcome string) *Reply {
	r.t.Helper()
	if got := r.Outcome(); r.Status != status || got != outcome {
		r.t.Errorf("got %d %s, want %d %s\n%.500s", r.Status, got, status, outcome, r.last)
	}
	return r
}
