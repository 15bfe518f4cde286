package redis

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	pageSize = 1000
	// standbyTimeout is how long a write waits for Redis's replicas to have it.
	standbyTimeout = 500 * time.Millisecond
	// bulkTimeout is for an update with as many keys as a restore has.
	bulkTimeout = 2 * time.Minute
)

// View implements [store.Store].
func (s *Store) View(ctx context.Context, fn func(store.Reader) error) error {
	return fn(&transaction{ctx: ctx, client: s.client})
}

// Update implements [store.Store].
func (s *Store) Update(ctx context.Context, fn func(store.Tx) error) error {
	ctx, unlock, err := s.Lock(ctx, "write")
	if err != nil {
		return err
	}
	t := &transaction{ctx: context.WithoutCancel(ctx), client: s.client, written: map[string][]byte{}}
	err = func() error {
		defer unlock()
		// A failed read that fn took for an absent value must not lead to a write.
		if err := cmp.Or(fn(t), t.failure); err != nil || len(t.written) == 0 {
			return err
		}
		return s.commit(t)
	}()
	if err != nil || len(t.written) == 0 {
		return err
	}
	return s.Sync(t.ctx)
}

// After the tables, KEYS has the locks that must be held, that of writing last.
// ARGV has a nonce, the most keys to name in the stream, the channel, the locks'
// tokens, and then each key with its value ("" deletes) and its expiry.
const commitScript = `
local locks = #KEYS - 5
for i = 1, locks do
  if redis.call('GET', KEYS[5 + i]) ~= ARGV[3 + i] then
    return redis.error_reply('LOCKLOST a lock expired before the write was confirmed; try again')
  end
end
local few, fields = (#ARGV - 3 - locks) / 3 <= tonumber(ARGV[2]), {}
for i = 4 + locks, #ARGV, 3 do
  local key, value, expiry = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  if value == '' then
    redis.call('HDEL', KEYS[1], key)
    redis.call('ZREM', KEYS[2], key)
  else
    redis.call('HSET', KEYS[1], key, value)
    redis.call('ZADD', KEYS[2], 0, key)
  end
  if expiry == '0' then redis.call('ZREM', KEYS[3], key) else redis.call('ZADD', KEYS[3], expiry, key) end
  if few then
    fields[#fields + 1] = 'key'
    fields[#fields + 1] = key
  end
end
redis.call('XADD', KEYS[4], 'MAXLEN', '~', 10000, '*', 'nonce', ARGV[1], unpack(fields))
redis.call('DEL', KEYS[#KEYS])
redis.pcall('PUBLISH', ARGV[3], '')
return 1`

func (s *Store) commit(t *transaction) error {
	keys, args, held := slices.Clone(tables), []any{rand.Text(), pageSize, channel}, leases(t.ctx)
	for _, l := range held {
		keys, args = append(keys, l.key), append(args, l.token)
	}
	for key, packed := range t.written {
		var expiry int64
		if e := store.Unpack(key, packed, time.Now()); !e.Expires.IsZero() {
			expiry = e.Expires.UnixMilli()
		}
		args = append(args, key, packed, expiry)
	}
	client := s.client
	if len(t.written) > pageSize {
		client = client.WithTimeout(bulkTimeout)
	}
	pipe := client.Pipeline()
	result := pipe.Eval(t.ctx, commitScript, keys, args...)
	if n := s.standbys.Load(); n > 0 {
		pipe.Do(t.ctx, "WAIT", n, standbyTimeout.Milliseconds())
	}
	_, err := pipe.Exec(t.ctx)
	if result.Val() == nil {
		return store.Unavailable(cmp.Or(result.Err(), err))
	}
	held[len(held)-1].released.Store(true)
	return nil
}

// transaction reads from Redis, and keeps its writes until the commit.
type transaction struct {
	ctx     context.Context
	client  *goredis.Client
	written map[string][]byte // packed; nil for a deletion
	failure error
}

func (t *transaction) fail(err error) error {
	t.failure = store.Unavailable(err)
	return t.failure
}

func (t *transaction) Get(key string) ([]byte, error) {
	packed, ok := t.written[key]
	if !ok {
		var err error
		packed, err = t.client.HGet(t.ctx, dataKey, key).Bytes()
		if err != nil && !errors.Is(err, goredis.Nil) {
			return nil, t.fail(err)
		}
	}
	return store.Unpack(key, packed, time.Now()).Found()
}

var pageScript = goredis.NewScript(`
local page = {}
for _, key in ipairs(redis.call('ZRANGEBYLEX', KEYS[2], ARGV[1], ARGV[2], 'LIMIT', 0, ARGV[3])) do
  page[#page + 1] = key
  page[#page + 1] = redis.call('HGET', KEYS[1], key) or ''
end
return page`)

func (t *transaction) Scan(prefix string, fn func(store.Entry) error) error {
	var found []store.Entry
	now := time.Now()
	// No key has the byte 0xff, which is not UTF-8.
	for from, more := "["+prefix, true; more; {
		page, err := pageScript.Run(t.ctx, t.client, tables, from, "("+prefix+"\xff", pageSize).StringSlice()
		if err != nil {
			return t.fail(err)
		}
		for pair := range slices.Chunk(page, 2) {
			found = append(found, store.Unpack(pair[0], []byte(pair[1]), now))
		}
		more = len(page) == 2*pageSize
		if more {
			from = "(" + page[len(page)-2]
		}
	}
	own := map[string]store.Entry{}
	for key, packed := range t.written {
		if strings.HasPrefix(key, prefix) {
			own[key] = store.Unpack(key, packed, now)
		}
	}
	for _, e := range overlay(found, own) {
		if err := fn(e); err != nil {
			return err
		}
	}
	return nil
}

// overlay applies changes to entries in key order, and leaves out what is gone.
func overlay(entries []store.Entry, changes map[string]store.Entry) []store.Entry {
	if len(changes) > 0 {
		entries = slices.DeleteFunc(entries, func(e store.Entry) bool { _, changed := changes[e.Key]; return changed })
		entries = slices.AppendSeq(entries, maps.Values(changes))
		slices.SortFunc(entries, func(a, b store.Entry) int { return strings.Compare(a.Key, b.Key) })
	}
	return slices.DeleteFunc(entries, func(e store.Entry) bool { return e.Value == nil })
}

func (t *transaction) Put(key string, value []byte, expires time.Time) error {
	t.written[key] = store.Pack(value, expires)
	return nil
}

func (t *transaction) Delete(key string) error {
	t.written[key] = nil
	return nil
}
