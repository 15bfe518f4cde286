package audit

import (
	"crypto/rand"
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// Records that come at the same time go to the file in one write. The first writer
// of a batch writes it, and every writer waits until the system has its record.

const (
	// maxKeptBuffer is the size of the largest buffer that is kept between batches.
	maxKeptBuffer = 128 << 10
	// A batch's first writer yields the processor, so that others can join it. If none
	// does, the daemon is quiet, and the next batchesWithoutYield batches do not yield.
	batchesWithoutYield = 16
)

// writer is one call of [Log.Write].
type writer struct {
	record Record
	err    error
	done   chan struct{}
	// start and end are those of its line among the batch's.
	start, end int
	hash       chain.Hash
}

var writers = sync.Pool{New: func() any { return &writer{done: make(chan struct{}, 1)} }}

// queue is the batch that is being gathered.
type queue struct {
	mu      sync.Mutex
	waiting []*writer
	// skipYields counts down from batchesWithoutYield.
	skipYields int
}

// Write completes a record with its format, time and id, and appends it. An
// [Outcome] keeps the id that it has. If that fails, what the record describes
// must not happen.
func (l *Log) Write(r *Record) error {
	r.Format = Format
	if r.Event != Outcome {
		r.DecisionID = rand.Text()
	}
	w := writers.Get().(*writer)
	w.record, w.err = *r, errUnwritten
	if first, yield := l.queue.join(w); first {
		if yield {
			runtime.Gosched() // let calls that are ready to run add their records
		}
		l.writeBatch(yield)
	}
	<-w.done
	err := w.err
	r.Time, w.record = w.record.Time, Record{}
	writers.Put(w)
	return err
}

var errUnwritten = errors.New("cannot write the audit log")

func (q *queue) join(w *writer) (first, yield bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, w)
	return len(q.waiting) == 1, q.skipYields == 0
}

// take returns the batch, and begins the next in spare.
func (q *queue) take(spare []*writer, yielded bool) []*writer {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.waiting
	q.waiting = spare[:0]
	switch {
	case len(batch) > 1:
		q.skipYields = 0
	case yielded:
		q.skipYields = batchesWithoutYield
	case q.skipYields > 0:
		q.skipYields--
	}
	return batch
}

func (l *Log) writeBatch(yielded bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.batch = l.queue.take(l.batch, yielded)
	defer func() {
		for _, w := range l.batch {
			w.done <- struct{}{}
		}
	}()
	now := l.cfg.Now().UTC() // under the lock, so that the log is in order of time
	lines, seq, hash := l.lines[:0], l.end.Seq, l.end.Hash
	for _, w := range l.batch {
		w.record.Time, w.start = now, len(lines)
		lines = l.encode(lines, w, seq+1, hash)
		if len(lines) > w.start {
			seq, hash = seq+1, w.hash
		}
		w.end = len(lines)
	}
	if cap(lines) <= maxKeptBuffer {
		l.lines = lines
	}
	if len(lines) == 0 {
		return
	}
	written, err := l.append(lines, now)
	l.failing.Store(err != nil)
	for _, w := range l.batch {
		switch {
		case w.end == w.start:
		case w.end > written:
			w.err = fmt.Errorf("%w: %w", errUnwritten, err)
		default:
			l.index(&w.record, w.end-w.start)
			l.advance(w.end-w.start, w.hash, now)
			w.err = nil
			for _, hook := range l.hooks {
				hook(&w.record, lines[w.start:w.end-1])
			}
		}
	}
}

// encode appends a writer's line, or else nothing, and then tells the writer why.
func (l *Log) encode(lines []byte, w *writer, seq uint64, prev chain.Hash) []byte {
	line, err := appendRecord(lines[len(lines):], &w.record)
	line, w.hash = chain.Append(line, l.replica, seq, prev)
	if err == nil && len(line) > chain.MaxLine {
		err = fmt.Errorf("it is larger than the limit of %d bytes", chain.MaxLine)
	}
	if err != nil {
		w.err = fmt.Errorf("cannot encode an audit record: %w", err)
		return lines
	}
	return append(lines, line...) // where there was room, it is in place already
}
