package redis

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	// leaseTTL is how long a daemon that dies holding a lock keeps the others waiting.
	leaseTTL = 3 * time.Second
	// lockTimeout is longer than any holder needs, a call to an outside server included.
	lockTimeout  = 40 * time.Second
	maxLockPause = 20 * time.Millisecond
)

// A daemon that has had to wait is next, so that a busy one cannot keep the lock to itself.
var acquireScript = goredis.NewScript(`
local holder, waiter = redis.call('GET', KEYS[1]), redis.call('GET', KEYS[2])
local first = not waiter or waiter == ARGV[1]
if holder == ARGV[1] or not holder and first then
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  redis.call('DEL', KEYS[2])
  return 1
end
if first then redis.call('SET', KEYS[2], ARGV[1], 'PX', 100) end
return 0`)

// A TTL of 0 releases the lock.
var renewScript = goredis.NewScript(`
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('PEXPIRE', KEYS[1], ARGV[2])`)

// lease is a lock that this daemon holds, or believes it holds.
type lease struct {
	key, token string
	// released is set once it has been released.
	released atomic.Bool
}

type leasesKey struct{}

// leases returns those that an update under ctx depends on, the latest last.
func leases(ctx context.Context) []*lease {
	all, _ := ctx.Value(leasesKey{}).([]*lease)
	return slices.DeleteFunc(slices.Clone(all), func(l *lease) bool { return l.released.Load() })
}

// Lock implements [store.Store].
func (s *Store) Lock(ctx context.Context, name string) (context.Context, func(), error) {
	waiting, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	leave, err := s.locks.Lock(waiting, name)
	if err != nil {
		return nil, nil, store.Unavailable(err)
	}
	l := &lease{key: lockPrefix + name, token: rand.Text()}
	if err := s.acquire(waiting, l); err != nil {
		leave()
		return nil, nil, err
	}
	detached := context.WithoutCancel(ctx)
	holding, stopRenewing := context.WithCancel(detached)
	go func() {
		for delay.For(holding, leaseTTL/6) {
			renewScript.Run(holding, s.client, []string{l.key}, l.token, leaseTTL.Milliseconds())
		}
	}()
	unlock := func() {
		stopRenewing()
		if !l.released.Swap(true) {
			renewScript.Run(detached, s.client, []string{l.key}, l.token, 0) // or it expires
		}
		leave()
	}
	if err := s.Sync(ctx); err != nil {
		unlock()
		return nil, nil, err
	}
	return context.WithValue(ctx, leasesKey{}, append(leases(ctx), l)), unlock, nil
}

func (s *Store) acquire(ctx context.Context, l *lease) error {
	// Fail at once if Redis is known to be down, or each queued caller would wait for its own timeout.
	if err := s.failure.Load(); err != nil && s.Fresh() != nil {
		return *err
	}
	for wait := maxLockPause / 64; ; wait = min(2*wait, maxLockPause) {
		// The command is never cancelled: Redis might grant the lock to a caller that has left.
		got, err := acquireScript.Run(context.WithoutCancel(ctx), s.client, []string{l.key, l.key + ":next"}, l.token, leaseTTL.Milliseconds()).Bool()
		if got || err != nil {
			return store.Unavailable(err)
		}
		if !delay.For(ctx, wait) {
			return store.Unavailable(fmt.Errorf("waiting for another replica's lock: %w", ctx.Err()))
		}
	}
}
