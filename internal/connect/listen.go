package connect

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const (
	minPause, firstPause, maxPause = 100 * time.Millisecond, time.Second, 30 * time.Second
	// maxResumes is how often in a row a request's stream is taken up in vain.
	maxResumes = 6
)

// stream is a stream of events, through all its connections.
type stream struct {
	*adapter
	session *session
	// owed is the id of the request that it must answer, or nil.
	owed   jsontext.Value
	lastID string
	// retry is the pause that the server asked for.
	retry time.Duration
}

// read passes on messages until the answer comes or the connection ends.
func (s *stream) read(body io.Reader) (answer jsontext.Value, _ error) {
	for events := mcp.NewEventReader(body, s.MaxReplyBytes); ; {
		event, err := events.Next()
		if err != nil {
			return nil, err
		}
		if event.ID != "" {
			s.lastID = event.ID
		}
		if ms, err := strconv.ParseUint(event.Retry, 10, 31); err == nil {
			s.retry = max(time.Duration(ms)*time.Millisecond, minPause)
		}
		if !event.IsMessage() {
			continue
		}
		top, err := rawjson.ParseObject(event.Data)
		switch _, hasMethod := top.String("method"); {
		case err == nil && hasMethod:
			s.pass(event.Data, top, s.session)
		case err == nil && isAnswer(top) && s.owes(top):
			return withID(event.Data, top, s.owed), nil
		default:
			s.say("an event was dropped: it is not JSON-RPC, or answers no request of its stream")
		}
	}
}

// owes allows for an error with no id, and for a server that rounds a long one.
func (s *stream) owes(answer rawjson.Object) bool {
	want, err1 := strconv.ParseFloat(string(s.owed), 64)
	got, err2 := strconv.ParseFloat(string(answer.Get("id")), 64)
	return s.owed != nil && (!answer.Has("id") || mcp.IDKey(answer.Get("id")) == mcp.IDKey(s.owed) || err1 == nil && err2 == nil && want == got)
}

// pause waits before the next connection, longer after each failure.
func (s *stream) pause(ctx context.Context, failures int) error {
	delay.For(ctx, max(s.retry, min(cmp.Or(s.retry, firstPause)<<min(failures, 8), maxPause)))
	return context.Cause(ctx)
}

// open connects with GET, after the last event if there was one.
func (s *stream) open(ctx context.Context) (io.ReadCloser, error) {
	header := s.session.header()
	if header.Set("Accept", mcp.TypeSSE); s.lastID != "" {
		header.Set(mcp.HeaderLastEventID, s.lastID)
	}
	resp, err := s.send(ctx, http.MethodGet, header, nil, false)
	if err != nil {
		return nil, err
	}
	if isStream(resp) {
		return resp.Body, nil
	}
	defer resp.Body.Close()
	body, _ := mcp.ReadAll(resp.Body, resp.ContentLength, maxDocumentBytes) // the status says enough
	return nil, problemIn(resp, body)
}

// isFinal reports whether asking again would get the same refusal.
func isFinal(err error) bool {
	p, ok := errors.AsType[*problem](err)
	return ok && p.status < 500 && p.status != http.StatusTooManyRequests && p.status != http.StatusConflict
}

// awaitAnswer reads a request's stream, and closes body. A stream that breaks
// is taken up where it ended, if it can be: the request is not sent again.
func (a *adapter) awaitAnswer(ctx context.Context, s *stream, body io.ReadCloser, resumable bool) (jsontext.Value, error) {
	for failures := 0; ; failures++ {
		if before := s.lastID; body != nil {
			answer, err := s.read(body)
			if err == nil {
				a.drain(body)
				return answer, nil
			}
			if _ = body.Close(); errors.Is(err, mcp.ErrTooLarge) {
				return nil, a.replyTooLarge()
			}
			if s.lastID != before {
				failures = 0
			}
		}
		if !resumable || s.lastID == "" || failures == maxResumes || s.pause(ctx, failures) != nil {
			return nil, brokenOff(ctx)
		}
		var err error
		if body, err = s.open(ctx); isFinal(err) {
			return nil, brokenOff(ctx)
		}
	}
}

// drain gives a stream that has answered a moment to end, which saves its connection.
func (a *adapter) drain(body io.ReadCloser) {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = io.CopyN(io.Discard, body, 4096)
	}()
	select {
	case <-ended:
		_ = body.Close()
	case <-time.After(20 * time.Millisecond): // the end of the request's context closes it
	}
}

// listen keeps open the stream on which a server speaks unasked.
func (a *adapter) listen(ctx context.Context, to *session) {
	s := &stream{adapter: a, session: to}
	for failures := 0; ctx.Err() == nil; failures++ {
		began := time.Now()
		body, err := s.open(ctx)
		if err == nil {
			_, err = s.read(body)
			_ = body.Close()
		}
		switch {
		case problemCode(err) == reasonSessionGone:
			// Some servers say that of every GET. If it is true, a request finds out and mends it.
			_, _ = a.request(a.ctx, ownRequest("ping", nil))
			return
		case errors.Is(err, mcp.ErrTooLarge):
			a.say("a message from the server was dropped: it is larger than --max-reply-size")
			s.lastID = ""
		case isFinal(err) && s.lastID == "":
			return
		case isFinal(err):
			s.lastID = ""
		case time.Since(began) > maxPause:
			failures = 0
		}
		_ = s.pause(ctx, failures) // the loop's condition sees the end
	}
}
