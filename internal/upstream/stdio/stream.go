package stdio

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"sync"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// maxBacklog is how much may wait for a slow client before all but its answer is dropped.
const maxBacklog = 4 << 20

// stream carries messages to one client, and never makes a program wait for it.
// As a reader, it is an event stream.
type stream struct {
	ctx context.Context
	// wake holds a token when there may be something to read.
	wake   chan struct{}
	hangUp func()
	unread bytes.Reader

	mu      sync.Mutex
	queue   [][]byte
	backlog int
	done    bool
	err     error
}

func newStream(ctx context.Context) *stream { return &stream{ctx: ctx, wake: make(chan struct{}, 1)} }

// onHangUp has fn called, without the pool's lock, when the client closes the stream or is gone.
func (s *stream) onHangUp(fn func()) {
	stop := context.AfterFunc(s.ctx, fn)
	s.hangUp = func() {
		if stop() {
			fn()
		}
	}
}

func (s *stream) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// offer queues a message, unless the stream has ended or is too far behind.
func (s *stream) offer(message []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.done || s.backlog > maxBacklog {
		return false
	}
	s.queue, s.backlog = append(s.queue, message), s.backlog+len(message)
	s.signal()
	return true
}

// finish ends the stream, after a last message unless that is nil.
func (s *stream) finish(last []byte) { s.end(last, nil) }

func (s *stream) end(last []byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.done {
		return
	}
	if last != nil {
		s.queue = append(s.queue, last)
	}
	s.done, s.err = true, err
	s.signal()
}

// outcome returns the answer or the error, if the stream has ended with no more than that.
func (s *stream) outcome() ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.done && s.err == nil && len(s.queue) == 1 && s.backlog == 0 {
		return s.queue[0], nil
	}
	return nil, s.err
}

// next returns nil if there is no message yet.
func (s *stream) next() ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case len(s.queue) > 0:
		message := s.queue[0]
		s.queue[0], s.queue, s.backlog = nil, s.queue[1:], s.backlog-len(message)
		return message, nil
	case s.err != nil:
		return nil, s.err
	case s.done:
		return nil, io.EOF
	}
	return nil, nil
}

func (s *stream) Read(into []byte) (int, error) {
	for s.unread.Len() == 0 {
		message, err := s.next()
		switch {
		case message != nil:
			s.unread.Reset((&mcp.Event{Name: "message", Data: message}).Append(nil))
		case s.ctx.Err() != nil:
			return 0, s.ctx.Err()
		case err != nil:
			return 0, err
		default:
			select {
			case <-s.wake:
			case <-s.ctx.Done():
			}
		}
	}
	return s.unread.Read(into)
}

func (s *stream) Close() error {
	s.hangUp()
	return nil
}

func (s *stream) response() *http.Response {
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {mcp.TypeSSE}}, Body: s, ContentLength: -1}
}

func respond(status int, body []byte) *http.Response {
	resp := &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body))}
	if body != nil {
		resp.Header.Set("Content-Type", mcp.TypeJSON)
	}
	return resp
}
