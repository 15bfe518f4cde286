package client

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// Reply is what came back for a [Request]. A [Transport] fills it in, either with
// [Reply.ReadHTTP], or with [Reply.Begin] and then [Reply.SetBody] or [Reply.AddEvent].
type Reply struct {
	Request *Request
	// Status is 0 if nothing came back.
	Status int
	Header http.Header
	// Body is the whole body, unless that is an event stream.
	Body []byte
	// Response is the JSON-RPC response, if [Reply.Answered].
	Response Message
	// LastEventID and Retry say where and when a stream can be resumed.
	LastEventID string
	Retry       time.Duration
	// Resumed is set once the client has tried to resume the stream. An error from
	// then on does not mean that the request was not sent.
	Resumed bool
}

// Answered reports whether the response has come. A transport stops reading then,
// since not every server ends the stream.
func (r *Reply) Answered() bool { return r.Response.Kind == KindResponse }

// Result returns the response's result, or nil unless that is an object.
func (r *Reply) Result() rawjson.Object { return rawjson.Split(r.Response.Get("result")) }

// RPCError returns the response's error object, or nil. Some servers send an empty
// one beside a result, and then the result counts.
func (r *Reply) RPCError() jsontext.Value {
	if e := r.Response.Get("error"); e.Kind() == jsontext.KindBeginObject && !r.Response.Has("result") {
		return e
	}
	return nil
}

// ErrorCode returns the code of [Reply.RPCError], or 0.
func (r *Reply) ErrorCode() int {
	code, _ := strconv.Atoi(string(rawjson.At(r.RPCError()).Get("code")))
	return code
}

// IsStream reports whether the server opened an event stream.
func (r *Reply) IsStream() bool {
	return r.Status == http.StatusOK && mcp.MediaType(r.Header.Get("Content-Type")) == mcp.TypeSSE
}

// Begin takes the status and the headers.
func (r *Reply) Begin(status int, header http.Header) {
	r.Status, r.Header = status, header
	if r.IsStream() && r.Request.HTTPMethod == http.MethodGet {
		r.deliver(Message{Kind: KindKeepAlive})
	}
}

// SetBody takes a body that is not a stream, and keeps it. A response in it counts
// whatever its id, since HTTP has paired it with the request.
func (r *Reply) SetBody(body []byte) {
	r.Body = body
	if m := Parse(body); m.Kind == KindResponse {
		r.Response = m
	}
}

// AddEvent takes the next event of a stream, and keeps its data.
func (r *Reply) AddEvent(event mcp.Event) {
	if r.Answered() {
		return
	}
	r.LastEventID = cmp.Or(event.ID, r.LastEventID)
	if ms, err := strconv.ParseUint(event.Retry, 10, 31); err == nil {
		r.Retry = max(time.Duration(ms)*time.Millisecond, minPause)
	}
	m := Message{Kind: KindKeepAlive}
	if event.IsMessage() {
		m = Parse(event.Data)
	}
	if m.Answers(r.Request.ID) {
		r.Response = m
		return
	}
	r.deliver(m)
}

// sessionID is that of the request or, for initialize, the one that the reply gives out.
func (r *Reply) sessionID() string {
	return cmp.Or(r.Request.Header.Get(mcp.HeaderSession), r.Header.Get(mcp.HeaderSession))
}

func (r *Reply) deliver(m Message) {
	if r.Request.OnMessage != nil {
		m.SessionID = r.sessionID()
		r.Request.OnMessage(m)
	}
}

// ReadHTTP reads a response until the answer comes or the body ends, and leaves the
// body open. A message of more than limit bytes gives [mcp.ErrTooLarge].
func (r *Reply) ReadHTTP(resp *http.Response, limit int) error {
	r.Begin(resp.StatusCode, resp.Header)
	switch {
	case r.Status/100 == 2 && r.Request.ID == nil && r.Request.HTTPMethod != http.MethodGet:
		return nil // nothing is awaited
	case !r.IsStream():
		body, err := mcp.ReadAll(resp.Body, resp.ContentLength, limit)
		r.SetBody(body)
		return err
	}
	events := mcp.NewEventReader(resp.Body, limit)
	for !r.Answered() {
		event, err := events.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		r.AddEvent(event)
	}
	return nil
}
