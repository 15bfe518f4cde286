package ratelimit

import (
	"context"
	"crypto/rand"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Redis is the limiter of several replicas. A count is a sorted set of calls by
// their time in microseconds, under mcpgate:limit:.
type Redis struct{ Client *goredis.Client }

func keys(limits []Limit) (all []string) {
	for _, l := range limits {
		all = append(all, "mcpgate:limit:"+store.Digest(l.Key))
	}
	return all
}

// ARGV has the time, an id for the call, and each limit's calls and window. The
// answer is which limit is used up, from 1, and the wait.
var takeScript = goredis.NewScript(`
local now, exceeded, wait = tonumber(ARGV[1]), 0, 0
for i, key in ipairs(KEYS) do
  if redis.call('ZSCORE', key, ARGV[2]) then return {0, 0} end
  local window = tonumber(ARGV[2 + 2 * i])
  redis.call('ZREMRANGEBYSCORE', key, '-inf', string.format('%.0f', now - window))
  local over = redis.call('ZCARD', key) - tonumber(ARGV[1 + 2 * i])
  if over >= 0 then
    local left = tonumber(redis.call('ZRANGE', key, over, over, 'WITHSCORES')[2]) + window - now
    if left > wait then exceeded, wait = i, left end
  end
end
if exceeded == 0 then
  for i, key in ipairs(KEYS) do
    redis.call('ZADD', key, ARGV[1], ARGV[2])
    redis.call('PEXPIRE', key, math.ceil(ARGV[2 + 2 * i] / 1000) + 60000)
  end
end
return {exceeded, wait}`)

var refundScript = goredis.NewScript(`
for _, key in ipairs(KEYS) do
  local call = redis.call('ZRANGEBYSCORE', key, ARGV[1], ARGV[1], 'LIMIT', 0, 1)[1]
  if call then redis.call('ZREM', key, call) end
end
return 0`)

// Take implements [Limiter].
func (r Redis) Take(ctx context.Context, limits []Limit, now time.Time) (*Limit, time.Duration, error) {
	args := []any{now.UnixMicro(), rand.Text()}
	for _, l := range limits {
		args = append(args, l.Calls, l.Window.Microseconds())
	}
	answer, err := takeScript.Run(ctx, r.Client, keys(limits), args...).Int64Slice()
	if err != nil || answer[0] == 0 {
		return nil, 0, store.Unavailable(err)
	}
	return &limits[answer[0]-1], time.Duration(answer[1]) * time.Microsecond, nil
}

// Refund implements [Limiter]. If it fails, the call stays counted.
func (r Redis) Refund(ctx context.Context, limits []Limit, at time.Time) {
	if len(limits) > 0 {
		refundScript.Run(context.WithoutCancel(ctx), r.Client, keys(limits), at.UnixMicro())
	}
}

// Sweep implements [Limiter]. Redis expires the counts by itself.
func (Redis) Sweep(time.Time) {}
