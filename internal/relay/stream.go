package relay

import (
	"net/http"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
)

// headerDelay is how long the headers wait for a first event to share a packet with.
const headerDelay = 10 * time.Millisecond

// Stream writes events to a client, and comments while there are none.
type Stream struct {
	w        http.ResponseWriter
	control  *http.ResponseController
	interval time.Duration

	mu              sync.Mutex
	idle            *time.Timer
	flushed, closed bool
}

// OpenStream begins an event stream.
func (x *Exchange) OpenStream() *Stream {
	x.W.Header().Set("Content-Type", mcpwire.TypeSSE)
	x.W.Header().Set("X-Accel-Buffering", "no")
	x.W.WriteHeader(http.StatusOK)
	s := &Stream{w: x.W, control: http.NewResponseController(x.W), interval: x.Limits.KeepAlive}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = time.AfterFunc(headerDelay, func() { s.Send(nil) })
	return s
}

// Send writes and flushes an event or, given nil, a sign of life. It reports
// whether the client is still there.
func (s *Stream) Send(event *mcpwire.Event) bool {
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

// SendError sends the error that answers a request.
func (s *Stream) SendError(e *mcpwire.Error, id jsontext.Value) {
	s.Send(&mcpwire.Event{Name: "message", Data: e.Response(id)})
}

// Close must be called before the handler returns.
func (s *Stream) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.idle.Stop()
}
