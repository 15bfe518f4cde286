package audit

import (
	"io"
	"log/slog"
	"sync"
	"time"
)

// maxBacklog is how much a sink holds for a reader that is slow.
const maxBacklog = 16 << 20

// Sink copies records to a writer, such as standard output. The files remain
// the record: a writer that stalls or fails loses lines, and holds up no call.
type Sink struct {
	out  io.Writer
	log  *slog.Logger
	wake chan struct{}
	done chan struct{}

	mu      sync.Mutex
	backlog []byte
	dropped int
	closed  bool
}

// NewSink returns a sink, whose Add is for [Log.OnRecord].
func NewSink(out io.Writer, log *slog.Logger) *Sink {
	s := &Sink{out: out, log: log, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go s.run()
	return s
}

// Add queues a record's line.
func (s *Sink) Add(_ *Record, line []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	if len(s.backlog) >= maxBacklog {
		s.dropped++
	} else {
		s.backlog = append(append(s.backlog, line...), '\n')
	}
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Sink) run() {
	defer close(s.done)
	var batch []byte
	failing := false
	for range s.wake {
		s.mu.Lock()
		batch, s.backlog = s.backlog, batch[:0]
		dropped := s.dropped
		s.dropped = 0
		s.mu.Unlock()
		if dropped > 0 {
			s.log.Warn("standard output is read too slowly, so it lacks audit records that the files have", "records", dropped)
		}
		if len(batch) == 0 {
			continue
		}
		_, err := s.out.Write(batch)
		if err != nil && !failing {
			s.log.Error("cannot write audit records to standard output; the files have them", "error", err)
		}
		failing = err != nil
	}
}

// Close waits up to two seconds for what is queued to be written.
func (s *Sink) Close() error {
	s.mu.Lock()
	if !s.closed {
		s.closed = true
		close(s.wake)
	}
	s.mu.Unlock()
	select {
	case <-s.done:
	case <-time.After(2 * time.Second):
		s.log.Warn("standard output is not being read, so it lacks the last audit records")
	}
	return nil
}
