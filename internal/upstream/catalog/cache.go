package catalog

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// cacheKey changes when a server is declared anew or moves, so that one
// server's tools are never taken for another's. A person with their own login
// may be shown other tools than anyone else, and has a cache that is not stored.
type cacheKey struct {
	host, server, url, person string
	createRevision            uint64
}

func keyOf(to upstream.Target) cacheKey {
	return cacheKey{to.Host, to.Name, to.URL, to.Person, to.CreateRevision}
}

// toolCache holds one server's tools.
type toolCache struct {
	tools atomic.Pointer[toolSet] // nil until they have been seen once
	edit  sync.Mutex              // orders changes to tools, and their saving

	// changes counts the signs that the server's list has changed. covered is its value
	// when the last successful discovery began. While they differ, the tools are stale.
	changes, covered atomic.Uint64
	failedAt         atomic.Pointer[time.Time] // of the last discovery, if it failed

	discovering chan struct{} // held during a discovery
	started     atomic.Uint64 // discoveries begun
	failure     error         // of the last one; guarded by discovering

	// Names that a client makes up must not use up the discoveries that real
	// changes need, so each has its own allowance.
	forMisses, forChanges *rate.Limiter

	// storeKey is the cache's key in the store, if it has one. outdated is set when
	// that has been written, perhaps by another replica.
	storeKey string
	outdated atomic.Bool
	writes   atomic.Uint64
	// unpublished counts the changes that other replicas have yet to be told of.
	unpublished atomic.Int64

	// updatedAt is when the server last told its tools, in Unix seconds.
	updatedAt atomic.Int64
}

// needsDiscovery reports whether calls must wait for a discovery.
func (s *toolCache) needsDiscovery() bool {
	failedAt := s.failedAt.Load()
	return s.changes.Load() != s.covered.Load() && (failedAt == nil || time.Since(*failedAt) >= retryPause)
}

// current returns a tool, unless it is unknown or may have changed.
func (s *toolCache) current(name string) *classify.Tool {
	if s.needsDiscovery() {
		return nil
	}
	return s.tools.Load().get(name)
}

// mayDiscover applies the rate limits. After a change it waits rather than refuse, so that
// a burst of changes cannot leave an old definition in force.
func (s *toolCache) mayDiscover(ctx context.Context) bool {
	if s.needsDiscovery() {
		return s.forChanges.Wait(ctx) == nil
	}
	return s.forMisses.Allow()
}

func (c *Catalog) cacheFor(to upstream.Target) *toolCache {
	s := c.findOrAddCache(to)
	if s.outdated.Load() {
		c.reload(to.ServerPolicy, s)
	}
	return s
}

func (c *Catalog) findOrAddCache(to upstream.Target) *toolCache {
	key := keyOf(to)
	c.mu.RLock()
	s := c.caches[key]
	c.mu.RUnlock()
	if s != nil {
		return s
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s = c.caches[key]
	if s == nil {
		s = &toolCache{
			discovering: make(chan struct{}, 1),
			forMisses:   rate.NewLimiter(rate.Every(5*time.Second), 3),
			forChanges:  rate.NewLimiter(rate.Every(200*time.Millisecond), 5),
		}
		if to.Person == "" {
			s.storeKey = storeKey(to.ServerPolicy)
			s.outdated.Store(true)
		}
		c.caches[key] = s
	}
	return s
}
