// Package redis is the store that several daemons share. Its keys in Redis:
//
//	mcpgate:format     the format version
//	mcpgate:data       a hash of every key to what [store.Pack] returns
//	mcpgate:keys       those keys again, in order
//	mcpgate:expiry     those that expire, by when
//	mcpgate:changes    a stream with the keys of each recent update
//	mcpgate:lock:NAME  who holds a lock
//
// The data is one hash with no TTL, so that eviction cannot take a deny and leave
// the grant beside it. Updates hold the lock "write", and are applied by one
// script that checks it. Each daemon polls the stream; a message on the channel
// mcpgate:changed only makes it poll sooner.
package redis

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	formatKey  = "mcpgate:format"
	dataKey    = "mcpgate:data"
	indexKey   = "mcpgate:keys"
	expiryKey  = "mcpgate:expiry"
	changesKey = "mcpgate:changes"
	lockPrefix = "mcpgate:lock:"
	channel    = "mcpgate:changed"
)

// tables are the first KEYS of the scripts.
var tables = []string{dataKey, indexKey, expiryKey, changesKey, formatKey}

// Store implements [store.Store].
type Store struct {
	client *goredis.Client
	log    *slog.Logger
	locks  store.Locks

	maxStaleness time.Duration
	opened       time.Time
	// syncedAt is when the last successful sync began, counted from opened.
	syncedAt atomic.Int64
	// failure is that of the last sync, or nil.
	failure atomic.Pointer[error]
	// standbys is how many replicas Redis has, for which a write waits.
	standbys atomic.Int64

	syncing   chan struct{} // held during a sync; guards what follows
	followers []store.Follower
	position  position
	triedAt   time.Duration

	stop    context.CancelFunc
	running sync.WaitGroup
}

// Open checks that the store can be used, and begins to follow it. After
// maxStaleness without an answer from Redis, it is no longer fresh. The client
// stays the caller's to close.
func Open(ctx context.Context, client *goredis.Client, maxStaleness time.Duration, log *slog.Logger) (*Store, error) {
	s := &Store{client: client, log: log, maxStaleness: maxStaleness, opened: time.Now(), syncing: make(chan struct{}, 1)}
	if err := s.Sync(ctx); err != nil {
		return nil, err
	}
	warned := s.inspect(ctx, nil)
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.running.Go(func() { s.poll(ctx) })
	s.running.Go(func() {
		for delay.For(ctx, inspectInterval) {
			warned = s.inspect(ctx, warned)
		}
	})
	return s, nil
}

// Shared implements [store.Store].
func (*Store) Shared() bool { return true }

// Close implements [store.Store].
func (s *Store) Close() error {
	s.stop()
	s.running.Wait()
	return nil
}

var sweepScript = goredis.NewScript(`
local keys = redis.call('ZRANGEBYSCORE', KEYS[3], '-inf', ARGV[1], 'LIMIT', 0, ARGV[2])
if #keys > 0 then
  redis.call('HDEL', KEYS[1], unpack(keys))
  redis.call('ZREM', KEYS[2], unpack(keys))
  redis.call('ZREM', KEYS[3], unpack(keys))
end
return #keys`)

// Sweep implements [store.Store].
func (s *Store) Sweep(ctx context.Context) error {
	// Not what has only just expired: another daemon's clock may be behind.
	before := time.Now().Add(-time.Minute).UnixMilli()
	for {
		if n, err := sweepScript.Run(ctx, s.client, tables, before, pageSize).Int(); err != nil || n < pageSize {
			return store.Unavailable(err)
		}
	}
}
