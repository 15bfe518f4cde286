package redis

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// pollInterval bounds how long a change takes to arrive if its message is lost.
const pollInterval = 200 * time.Millisecond

// position is an entry of the stream. The nonce tells it from another with the
// same id, in a Redis that has lost writes and gone on from there.
type position struct{ id, nonce string }

// The script returns the position of the last update, whether it knows all that
// has changed since the given one, and those keys with their present values.
//
// SETNX is refused by a Redis that takes no writes, so a daemon does not go on
// trusting a former master after a failover.
var pullScript = goredis.NewScript(`
redis.call('SETNX', KEYS[5], ARGV[4])
local format = redis.call('GET', KEYS[5])
if format ~= ARGV[4] then
  return redis.error_reply('FORMAT the store has format "' .. string.sub(format, 1, 20) .. '" and this mcpgate reads format ' .. ARGV[4] .. ': upgrade mcpgate')
end
if redis.call('HLEN', KEYS[1]) ~= redis.call('ZCARD', KEYS[2]) then
  return redis.error_reply('DAMAGED part of the store has been evicted or deleted: delete the keys mcpgate:*, and restore a backup')
end
if redis.call('XLEN', KEYS[4]) == 0 then redis.call('XADD', KEYS[4], '*', 'nonce', ARGV[3]) end
local head = redis.call('XREVRANGE', KEYS[4], '+', '-', 'COUNT', 1)[1]
local unknown = {head[1], head[2][2], 'unknown'}
local updates = redis.call('XRANGE', KEYS[4], ARGV[1], '+', 'COUNT', 5000)
if #updates == 0 or updates[1][2][2] ~= ARGV[2] or updates[#updates][1] ~= head[1] then return unknown end
local answer, seen = {head[1], head[2][2], 'known'}, {}
for u = 2, #updates do
  local fields = updates[u][2]
  if #fields == 2 then return unknown end
  for i = 4, #fields, 2 do
    if not seen[fields[i]] then
      seen[fields[i]] = true
      answer[#answer + 1] = fields[i]
      answer[#answer + 1] = redis.call('HGET', KEYS[1], fields[i]) or ''
    end
  end
end
return answer`)

// pull returns nil changes if it cannot tell what has changed.
func (s *Store) pull(ctx context.Context, from position) (to position, changes map[string]store.Entry, err error) {
	answer, err := pullScript.Run(ctx, s.client, tables, cmp.Or(from.id, "+"), from.nonce, rand.Text(), store.Format).StringSlice()
	if err != nil {
		return to, nil, store.Unavailable(err)
	}
	if answer[2] == "known" {
		changes = map[string]store.Entry{}
	}
	for pair := range slices.Chunk(answer[3:], 2) {
		changes[pair[0]] = store.Unpack(pair[0], []byte(pair[1]), time.Now())
	}
	return position{answer[0], answer[1]}, changes, nil
}

// Sync implements [store.Store]. Callers that wait share the result of any sync
// that began after they asked.
func (s *Store) Sync(ctx context.Context) error {
	asked := time.Since(s.opened)
	select {
	case s.syncing <- struct{}{}:
		defer func() { <-s.syncing }()
	case <-ctx.Done():
		return store.Unavailable(ctx.Err())
	}
	if s.triedAt <= asked {
		s.triedAt = time.Since(s.opened)
		if err := s.catchUp(context.WithoutCancel(ctx)); err != nil {
			s.failure.Store(&err)
		} else {
			s.failure.Store(nil)
			s.syncedAt.Store(int64(s.triedAt))
		}
	}
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (s *Store) catchUp(ctx context.Context) error {
	to, changes, err := s.pull(ctx, s.position)
	if err != nil {
		return err
	}
	// Followers are updated in order. Later ones depend on earlier ones, so a failure stops the rest.
	sorted := store.Sorted(changes)
	for _, f := range s.followers {
		if changes != nil && f.Tell(sorted) == nil {
			continue
		}
		if err := s.load(ctx, f); err != nil {
			return store.Unavailable(err)
		}
	}
	s.position = to
	return nil
}

// load gives a follower a full reload. It reads while others write, and then corrects what they
// changed meanwhile, which yields one state with no lock held.
func (s *Store) load(ctx context.Context, f store.Follower) error {
	if f.Lazy {
		return f.Apply(nil, true)
	}
	from, _, err := s.pull(ctx, position{})
	if err != nil {
		return err
	}
	all, err := f.Read(&transaction{ctx: ctx, client: s.client})
	if err != nil {
		return err
	}
	_, state, err := s.pull(ctx, from)
	if err != nil || state == nil {
		return cmp.Or(err, store.Unavailable(errors.New("too much changed while it was read")))
	}
	maps.DeleteFunc(state, func(key string, _ store.Entry) bool { return !strings.HasPrefix(key, f.Prefix) })
	return f.Apply(overlay(all, state), true)
}

// Follow implements [store.Store].
func (s *Store) Follow(ctx context.Context, f store.Follower) error {
	s.syncing <- struct{}{}
	defer func() { <-s.syncing }()
	if err := s.load(ctx, f); err != nil {
		return err
	}
	s.followers = append(s.followers, f)
	return nil
}

// Fresh implements [store.Store].
func (s *Store) Fresh() error {
	if time.Since(s.opened)-time.Duration(s.syncedAt.Load()) > s.maxStaleness {
		return fmt.Errorf("%w: nothing has been read from Redis for over %s", store.ErrUnavailable, s.maxStaleness)
	}
	return nil
}

func (s *Store) poll(ctx context.Context) {
	// Listening can hang with the network, so it has a goroutine of its own.
	wakeups := make(chan struct{}, 1)
	subscription := s.client.Subscribe(ctx)
	defer subscription.Close()
	go func() {
		_ = subscription.Subscribe(ctx, channel) // it tries again by itself
		for range subscription.Channel() {
			select {
			case wakeups <- struct{}{}:
			default:
			}
		}
	}()
	var last string
	for tick := time.Tick(pollInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		case <-wakeups:
		}
		switch err := s.Sync(ctx); {
		case err != nil && err.Error() != last && ctx.Err() == nil:
			last = err.Error()
			s.log.Error("cannot follow the store: calls are refused after --max-staleness", "error", err)
		case err == nil && last != "":
			last = ""
			s.log.Info("following the store again")
		}
	}
}
