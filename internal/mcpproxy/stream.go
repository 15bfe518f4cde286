package mcpproxy

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
)

// relayStream relays server-sent events one by one, as they come.
func (x *exchange) relayStream(ctx context.Context, resp *http.Response, watchdog *time.Timer) {
	x.copyHeader(resp)
	out := x.openStream()
	defer out.close()

	owed, resumable := x.msg.IsRequest(), false
	events := mcpwire.NewEventReader(resp.Body, x.Limits.ReplyBytes)
	for waitsForClient := false; ; {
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
			// A client can take up a stream that has event ids where it ended.
			cut := ctx.Err() != nil || errors.Is(err, mcpwire.ErrTooLarge)
			if owed && x.r.Context().Err() == nil && (cut || !resumable) {
				out.send(&mcpwire.Event{Name: "message", Data: x.explain(ctx, err).Response(x.msg.ID)})
			}
			return
		}
		if len(event.Data) > 0 {
			reply, err := x.filter(ctx, event.Data)
			if err != nil {
				x.withhold(out, reply, err)
				return
			}
			event.Data = reply.data
			owed = owed && reply.kind != answer && reply.kind != unreadable
			waitsForClient = reply.kind == serverRequest || waitsForClient && reply.kind != answer
		}
		if event.ID != "" {
			event.ID, resumable = x.sealEvent(event.ID), true
		}
		if !out.send(&event) {
			return
		}
	}
}

// withhold sends an error in place of a message that could not be filtered.
func (x *exchange) withhold(out *stream, reply filtered, err error) {
	id := x.msg.ID
	if id == nil {
		id = reply.id // on a resumed stream, only the reply tells
	}
	out.send(&mcpwire.Event{Name: "message", Data: x.badReply(err).Response(id)})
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

func (s *stream) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.idle.Stop()
}
