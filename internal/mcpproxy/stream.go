package mcpproxy

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
)

// relayStream relays server-sent events one by one, as they come.
func (x *exchange) relayStream(ctx context.Context, resp *http.Response, watchdog *time.Timer) {
	x.copyHeader(resp)
	out := x.openStream()
	defer out.close()

	owed, resumable := x.awaitedID(), x.call.Resumes != nil
	events := mcpwire.NewEventReader(resp.Body, x.Limits.ReplyBytes)
	for waitsForClient := false; owed != nil || !x.confined(); {
		if x.call.Endless || waitsForClient {
			watchdog.Stop()
		} else {
			watchdog.Reset(x.silence())
		}
		event, err := events.Next()
		if err == nil {
			err = ctx.Err() // access may have ended while the event lay in a buffer
		}
		if err != nil {
			if owed != nil && x.r.Context().Err() == nil && (!resumable || x.isFinal(ctx, err)) {
				x.cancelUpstream(ctx, owed)
				out.sendError(x.explain(ctx, err), owed)
			}
			return
		}
		reply, err := x.filter(ctx, event.Data)
		switch {
		case !event.IsMessage():
		case err != nil && owed != nil:
			out.sendError(x.badReply(err), owed)
			return
		case reply.kind == answer || reply.kind == oddAnswer:
			owed, waitsForClient = nil, false
		case reply.kind == serverRequest:
			waitsForClient = true
		}
		// Of an event that is withheld, the client gets only what it needs to resume.
		if event.Data != nil && (err != nil || reply.data == nil) {
			event = mcpwire.Event{Comment: event.ID == "" && event.Retry == "", ID: event.ID, Retry: event.Retry}
		} else {
			event.Data = reply.data
		}
		if event.ID != "" {
			event.ID, resumable = x.sealEvent(event.ID, owed), true
		}
		if !out.send(&event) {
			return
		}
	}
}

// isFinal reports whether a stream that has event ids broke off for good.
// Otherwise the client can take it up where it ended.
func (x *exchange) isFinal(ctx context.Context, err error) bool {
	if refusal, ok := errors.AsType[*enforce.Refusal](context.Cause(ctx)); ok && refusal.Reason == enforce.ShuttingDown {
		return x.call.Resumes == nil
	}
	return ctx.Err() != nil || errors.Is(err, mcpwire.ErrTooLarge)
}

// headerDelay is how long the headers wait for a first event to share a packet with.
const headerDelay = 10 * time.Millisecond

// stream writes events to a client, and comments while there are none.
type stream struct {
	w        http.ResponseWriter
	control  *http.ResponseController
	interval time.Duration

	mu              sync.Mutex
	idle            *time.Timer
	flushed, closed bool
}

func (x *exchange) openStream() *stream {
	x.w.Header().Set("Content-Type", mcpwire.TypeSSE)
	x.w.Header().Set("X-Accel-Buffering", "no")
	x.w.WriteHeader(http.StatusOK)
	s := &stream{w: x.w, control: http.NewResponseController(x.w), interval: x.Limits.KeepAlive}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = time.AfterFunc(headerDelay, func() { s.send(nil) })
	return s
}

// send writes and flushes an event or, given nil, a sign of life. It reports
// whether the client is still there.
func (s *stream) send(event *mcpwire.Event) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	if event == nil && s.flushed {
		event = &mcpwire.Event{Comment: true}
	}
	_ = s.control.SetWriteDeadline(time.Now().Add(writeTimeout + s.interval))
	if event != nil {
		_, _ = s.w.Write(event.Append(make([]byte, 0, len(event.Data)+len(event.ID)+32))) // Flush fails too
	}
	s.flushed = true
	s.idle.Reset(s.interval)
	return s.control.Flush() == nil
}

func (s *stream) sendError(e *mcpwire.Error, id jsontext.Value) {
	s.send(&mcpwire.Event{Name: "message", Data: e.Response(id)})
}

func (s *stream) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.idle.Stop()
}
