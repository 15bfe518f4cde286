package lease

import (
	"context"
	"crypto/rand"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Redis has the leases of several replicas. A group is two keys: a hash of names to tokens, and the
// names by when they expire, on Redis's clock.
type Redis struct{ Client *goredis.Client }

func keys(group string) []string {
	key := "mcpgate:hold:" + store.Digest(group)
	return []string{key, key + ":expiry"}
}

const expireScript = `
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now)) do redis.call('HDEL', KEYS[1], name) end
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now)
`

const extendScript = `
redis.call('ZADD', KEYS[2], now + ARGV[3], ARGV[1])
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) < tonumber(ARGV[3]) then redis.call('PEXPIRE', key, ARGV[3]) end
end
return 1`

var (
	// A repeat of the command, after a lost reply, finds its own token.
	takeScript = goredis.NewScript(expireScript + `
local holder = redis.call('HGET', KEYS[1], ARGV[1])
if holder then return holder == ARGV[2] and 1 or 0 end
if redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[4]) then return 0 end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])` + extendScript)
	renewScript = goredis.NewScript(expireScript + `
if redis.call('HGET', KEYS[1], ARGV[1]) ~= ARGV[2] then return 0 end` + extendScript)
	releaseScript = goredis.NewScript(`
if redis.call('HGET', KEYS[1], ARGV[1]) ~= ARGV[2] then return 0 end
redis.call('HDEL', KEYS[1], ARGV[1])
return redis.call('ZREM', KEYS[2], ARGV[1])`)
	countScript = goredis.NewScript(expireScript + `return redis.call('HLEN', KEYS[1])`)
)

// Take implements [Manager].
func (r Redis) Take(ctx context.Context, group, name string, ttl time.Duration, limit int) (string, error) {
	token := rand.Text()
	if got, err := takeScript.Run(ctx, r.Client, keys(group), name, token, ttl.Milliseconds(), limit).Bool(); err != nil || !got {
		return "", store.Unavailable(err)
	}
	return token, nil
}

// Renew implements [Manager].
func (r Redis) Renew(ctx context.Context, group, name, token string, ttl time.Duration) error {
	return store.Unavailable(renewScript.Run(ctx, r.Client, keys(group), name, token, ttl.Milliseconds()).Err())
}

// Release implements [Manager].
func (r Redis) Release(ctx context.Context, group, name, token string) error {
	return store.Unavailable(releaseScript.Run(ctx, r.Client, keys(group), name, token).Err())
}

// Count implements [Manager].
func (r Redis) Count(ctx context.Context, group string) (int, error) {
	n, err := countScript.Run(ctx, r.Client, keys(group)).Int()
	return n, store.Unavailable(err)
}
