package telemetry

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	// maxBacklog is about how many bytes of one signal wait for a slow collector.
	maxBacklog = 16 << 20
	// batchBytes is the size at which a batch is full, and goes out early.
	batchBytes    = 1 << 20
	flushInterval = time.Second
	// closeTimeout is how long a shutdown waits for the collector.
	closeTimeout = 3 * time.Second
)

type batch[T any] struct {
	items []T
	bytes int
}

// queue sends items in batches, in order. When it is full it drops new ones.
type queue[T any] struct {
	// send returns how many of the items the collector rejected.
	send              func(context.Context, []T) (int64, error)
	exported, dropped prometheus.Counter
	log               *slog.Logger
	wake, stop, done  chan struct{}
	giveUp            context.CancelFunc
	failing           bool // only run uses it

	mu       sync.Mutex
	batches  []batch[T]
	bytes    int
	overflow int
}

func newQueue[T any](c Config, signal string, send func(context.Context, []T) (int64, error)) *queue[T] {
	ctx, giveUp := context.WithCancel(context.Background())
	q := &queue[T]{
		send: send, giveUp: giveUp, log: c.Log.With("signal", signal),
		exported: c.Metrics.exported.WithLabelValues(signal), dropped: c.Metrics.dropped.WithLabelValues(signal),
		wake: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
	go q.run(ctx)
	return q
}

// add never waits for the collector.
func (q *queue[T]) add(item T, bytes int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes >= maxBacklog {
		q.overflow++
		q.dropped.Inc()
		return
	}
	if n := len(q.batches); n == 0 || q.batches[n-1].bytes >= batchBytes {
		q.batches = append(q.batches, batch[T]{})
	}
	last := &q.batches[len(q.batches)-1]
	last.items, last.bytes, q.bytes = append(last.items, item), last.bytes+bytes, q.bytes+bytes
	if last.bytes >= batchBytes {
		select {
		case q.wake <- struct{}{}:
		default:
		}
	}
}

func (q *queue[T]) run(ctx context.Context) {
	defer close(q.done)
	for tick, stopping := time.Tick(flushInterval), false; !stopping; {
		select {
		case <-tick:
		case <-q.wake:
		case <-q.stop:
			stopping = true
		}
		q.flush(ctx)
	}
}

// flush sends what waits now, and leaves what comes meanwhile to fill a batch.
func (q *queue[T]) flush(ctx context.Context) {
	q.mu.Lock()
	batches, overflow := q.batches, q.overflow
	q.batches, q.overflow = nil, 0
	q.mu.Unlock()
	if overflow > 0 {
		q.log.Warn("the OTLP collector is too slow, so some exports were dropped", "dropped", overflow)
	}
	for i, b := range batches {
		batches[i].items = nil
		q.deliver(ctx, b.items)
		q.mu.Lock()
		q.bytes -= b.bytes
		q.mu.Unlock()
	}
}

func (q *queue[T]) deliver(ctx context.Context, items []T) {
	lost, err := q.send(ctx, items)
	all := int64(len(items))
	lost = min(max(lost, 0), all)
	if err != nil {
		lost = all
	} else if lost > 0 {
		err = fmt.Errorf("the collector rejected %d of %d", lost, all)
	}
	q.exported.Add(float64(all - lost))
	q.dropped.Add(float64(lost))
	if err != nil && !q.failing {
		q.log.Warn("cannot export over OTLP; mcpgate_otlp_dropped_total counts what is lost", "error", err)
	} else if err == nil && q.failing {
		q.log.Info("exporting over OTLP again")
	}
	q.failing = err != nil
}

// Close sends what waits, for up to [closeTimeout]. Call it once.
func (q *queue[T]) Close() {
	defer q.giveUp()
	defer time.AfterFunc(closeTimeout, q.giveUp).Stop()
	close(q.stop)
	<-q.done
}
