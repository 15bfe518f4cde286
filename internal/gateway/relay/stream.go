package relay

import (
	"net/http"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// HeaderDelay is how long the headers wait for a first event to share a packet with.
const HeaderDelay = 10 * time.Millisecond

// Stream writes events to a client, and comments while there are none.
type Stream struct {
	w        http.ResponseWriter
	control  *http.ResponseController
	interval time.Duration

	mu              sync.Mutex
	idle            *time.Timer
	flushed, closed bool
	// midEvent is set while an event has begun. Only the handler changes it.
	midEvent bool
}

// OpenStream begins an event stream.
func (x *Exchange) OpenStream() *Stream {
	x.W.Header().Set("Content-Type", mcp.TypeSSE)
	x.W.Header().Set("X-Accel-Buffering", "no")
	x.W.WriteHeader(http.StatusOK)
	s := &Stream{w: x.W, control: http.NewResponseController(x.W), interval: x.config.Limits.KeepAlive}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = time.AfterFunc(HeaderDelay, func() { s.Send(nil) })
	return s
}

// Send writes and flushes an event or, given nil, a keep-alive. It reports
// whether the client is still there. After [Stream.SendPiece], it completes that event.
func (s *Stream) Send(event *mcp.Event) bool {
	return s.write(func(out []byte) []byte {
		switch {
		case event == nil && s.flushed && !s.midEvent:
			return (&mcp.Event{Comment: true}).Append(out)
		case event == nil:
			return out
		case s.midEvent:
			s.midEvent = false
			return event.AppendEnd(out)
		}
		return event.Append(out)
	})
}

// SendPiece sends some of the data of an event that is not complete.
func (s *Stream) SendPiece(name string, piece []byte) bool {
	return s.write(func(out []byte) []byte {
		if !s.midEvent {
			s.midEvent, out = true, (&mcp.Event{Name: name}).AppendBeginning(out)
		}
		return mcp.AppendData(out, piece)
	})
}

func (s *Stream) write(encode func([]byte) []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	buffer := mcp.NewBuffer()
	defer buffer.Release()
	_ = s.control.SetWriteDeadline(time.Now().Add(WriteTimeout + s.interval))
	_, _ = s.w.Write(encode(buffer[:0])) // Flush fails too
	s.flushed = true
	s.idle.Reset(s.interval)
	return s.control.Flush() == nil
}

// discard ends an event that is not complete, if there is one, under a name that clients skip.
func (s *Stream) discard() {
	if s.midEvent {
		s.Send(&mcp.Event{Name: "discarded"})
	}
}

// SendError sends the error that answers a request.
func (s *Stream) SendError(e *mcp.Error, id jsontext.Value) {
	s.discard()
	s.Send(&mcp.Event{Name: "message", Data: e.Response(id)})
}

// Close must be called before the handler returns.
func (s *Stream) Close() {
	s.discard()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.idle.Stop()
}
