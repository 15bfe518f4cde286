// Package mirror gives every replica a copy of every other's audit log, so that
// a query is answered from local files and a replica's records outlive it.
//
// Redis holds one small entry for each replica, which says how far its log
// goes. All else is published: every second a replica asks the others what
// they hold, and pulls what it lacks in chunks, from the replica that wrote it
// or else from whichever has most. Entries and messages are sealed with the
// secret key. No call waits for any of this.
package mirror

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
)

const (
	// interval is the time between rounds while no query asks for one.
	interval = time.Second
	// catchUpTimeout is how long a query waits to catch up, and a stopping replica to be copied.
	catchUpTimeout = 3 * time.Second
)

// Sealer encrypts and authenticates what passes through Redis. A *sealed.Key is one.
type Sealer interface {
	Seal(place string, v any) ([]byte, error)
	Open(place string, sealed []byte, v any) error
}

// Mirror is one replica's part. It is safe for concurrent use, and a nil one
// is that of a daemon which has no replicas.
type Mirror struct {
	audit *audit.Log
	redis redis.UniversalClient
	key   Sealer
	log   *slog.Logger

	inbox   *redis.PubSub
	stop    context.CancelFunc
	running sync.WaitGroup
	wake    chan struct{}

	runID   string
	started time.Time
	// closing is set once this replica's own log is closed.
	closing atomic.Bool
	// duplicateSeenAt is when another daemon last used this replica's id, in seconds since 1970.
	duplicateSeenAt atomic.Int64
	advertising     sync.Mutex
	advertised      bool

	mu sync.Mutex
	// awaited holds, by request id, where its reply goes.
	awaited map[string]chan message
	// next is closed when the next round that a query can rely on ends.
	next chan struct{}
	gaps []gap
}

// Start begins to mirror. Redis need not be reachable yet.
func Start(l *audit.Log, client redis.UniversalClient, key Sealer, log *slog.Logger) *Mirror {
	ctx, stop := context.WithCancel(context.Background())
	m := &Mirror{audit: l, redis: client, key: key, log: log, stop: stop, wake: make(chan struct{}, 1), awaited: map[string]chan message{}}
	m.runID, m.started = rand.Text(), time.Now()
	m.gaps = []gap{{text: "the other replicas have not been asked yet, so their records may be missing"}}
	subscribing, cancel := context.WithTimeout(ctx, replyTimeout)
	defer cancel()
	m.inbox = client.Subscribe(subscribing, inboxOf(l.Replica()))
	// Register before the first record, so that others notice if this replica vanishes. Each round does it again, and reports a failure.
	if _, err := m.inbox.ReceiveTimeout(subscribing, replyTimeout); err == nil {
		_ = m.advertise(subscribing)
	}
	m.running.Go(func() { m.listen(ctx) })
	m.running.Go(func() { m.run(ctx) })
	return m
}

func (m *Mirror) run(ctx context.Context) {
	for failing := false; ctx.Err() == nil; {
		m.mu.Lock()
		waiting := m.next
		m.next = nil
		m.mu.Unlock()

		r := round{Mirror: m, flush: waiting != nil}
		err := r.run(ctx)
		if err != nil {
			r.gaps = []gap{{text: "the other replicas cannot be reached through Redis, so their newest records may be missing"}}
			if !failing && ctx.Err() == nil {
				m.log.Warn("cannot mirror the audit log", "error", err)
			}
		}
		failing = err != nil
		m.mu.Lock()
		m.gaps = r.gaps
		m.mu.Unlock()
		if waiting != nil {
			close(waiting)
		}
		if !r.more {
			select {
			case <-ctx.Done():
			case <-m.wake:
			case <-time.After(interval):
			}
		}
	}
}

// CatchUp copies what the other replicas have written up to now, for three
// seconds at most. It returns what [Mirror.Missing] then does.
func (m *Mirror) CatchUp(ctx context.Context, f audit.Filter) []string {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	if m.next == nil {
		m.next = make(chan struct{})
	}
	done := m.next
	m.mu.Unlock()
	select {
	case m.wake <- struct{}{}:
	default:
	}
	select {
	case <-done:
		return m.Missing(f)
	case <-ctx.Done():
	case <-time.After(catchUpTimeout):
	}
	return append(m.Missing(f), "the other replicas took too long to answer, so their newest records may be missing")
}

// Missing says whose records, in the filter's range of time, this replica may
// have lacked when it last looked. That is about a second ago at most.
func (m *Mirror) Missing(f audit.Filter) (warnings []string) {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, g := range m.gaps {
		if (g.until.IsZero() || f.Since.Before(g.until)) && (f.Until.IsZero() || f.Until.After(g.since)) {
			warnings = append(warnings, g.text)
		}
	}
	return warnings
}

// Close gives the other replicas a moment to copy the rest of this one's log,
// which must have been closed, and stops.
func (m *Mirror) Close() error {
	if m == nil {
		return nil
	}
	m.closing.Store(true)
	ctx, cancel := context.WithTimeout(context.Background(), catchUpTimeout)
	defer cancel()
	if !m.handOver(ctx) {
		m.log.Warn("no other replica has all of this one's audit log: keep its data directory, and start it again")
	}
	m.stop()
	_ = m.inbox.Close()
	m.running.Wait()
	return nil
}

// handOver reports whether another replica holds all of this one's log.
func (m *Mirror) handOver(ctx context.Context) (held bool) {
	if m.advertise(ctx) != nil {
		return false
	}
	entries, _, err := m.entries(ctx)
	if err != nil {
		return false
	}
	for _, reply := range m.askAll(ctx, entries, message{Kind: pullNow}) {
		held = held || reply.err == nil && !reply.Holdings[m.audit.Replica()].Before(m.audit.Signed())
	}
	return held
}
