// Package catalog keeps what tools each server offers. A name that is not in
// it is refused, so it is filled from every source there is: the gateway's own
// discovery, and the lists that pass through to clients.
package catalog

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const (
	// discoveryTimeout bounds one discovery, all pages together.
	discoveryTimeout = 10 * time.Second
	// programTimeout takes its place for a command, which has to start first.
	programTimeout = 25 * time.Second
	// retryPause is how long calls go by the old list after a discovery has
	// failed, so that they do not each wait for another failure.
	retryPause = 15 * time.Second
)

// Lister asks a server for its tools.
type Lister interface {
	ListTools(ctx context.Context, to upstream.Target) ([]*classify.Tool, error)
}

// Catalog is safe for concurrent use.
type Catalog struct {
	store  store.Store
	lister Lister
	log    *slog.Logger
	// alive ends the discoveries that are running when the daemon stops.
	alive context.Context

	mu      sync.RWMutex
	shelves map[shelfKey]*shelf
}

// New returns a catalogue that reads what is stored as it needs it.
func New(alive context.Context, st store.Store, lister Lister, log *slog.Logger) *Catalog {
	return &Catalog{store: st, lister: lister, log: log, alive: alive, shelves: map[shelfKey]*shelf{}}
}

// shelfKey changes when a server is declared anew or moves, so that one
// server's tools are never taken for another's. A person with their own login
// may be shown other tools than anyone else, and has a shelf that is not stored.
type shelfKey struct {
	host, server, url, person string
	born                      uint64
}

func keyOf(to upstream.Target) shelfKey {
	return shelfKey{to.Host, to.Name, to.URL, to.Person, to.CreateRevision}
}

// shelf is one server's tools.
type shelf struct {
	tools atomic.Pointer[toolSet] // nil until they have been seen once
	edit  sync.Mutex              // orders changes to tools, and their saving

	// The shelf is stale while changes, which counts signs that the server's
	// list has changed, is ahead of what the last good discovery covered.
	changes, covered atomic.Uint64
	failedAt         atomic.Pointer[time.Time] // of the last discovery, if it failed

	turn    chan struct{} // held during a discovery
	started atomic.Uint64 // discoveries begun
	failure error         // of the last one; guarded by turn

	// Names that a client makes up must not use up the discoveries that real
	// changes need, so each has its own allowance.
	forMisses, forChanges *rate.Limiter

	// place is the shelf's key in the store, if it has one. outdated is set when
	// that has been written, perhaps by another replica.
	place    string
	outdated atomic.Bool
	writes   atomic.Uint64
	// unannounced counts the changes that other replicas have yet to be told of.
	unannounced atomic.Int64

	// updatedAt is when the server last told its tools, in Unix seconds.
	updatedAt atomic.Int64
}

// due reports whether calls must wait for a discovery.
func (s *shelf) due() bool {
	failedAt := s.failedAt.Load()
	return s.changes.Load() != s.covered.Load() && (failedAt == nil || time.Since(*failedAt) >= retryPause)
}

// current returns a tool, unless it is unknown or may have changed.
func (s *shelf) current(name string) *classify.Tool {
	if s.due() {
		return nil
	}
	return s.tools.Load().get(name)
}

// mayAsk applies the rate limits. A change waits for its turn, which keeps a
// burst of changes from leaving an old definition in force.
func (s *shelf) mayAsk(ctx context.Context) bool {
	if s.due() {
		return s.forChanges.Wait(ctx) == nil
	}
	return s.forMisses.Allow()
}

func (c *Catalog) shelf(to upstream.Target) *shelf {
	s := c.shelfAt(to)
	if s.outdated.Load() {
		c.reload(to.ServerPolicy, s)
	}
	return s
}

func (c *Catalog) shelfAt(to upstream.Target) *shelf {
	key := keyOf(to)
	c.mu.RLock()
	s := c.shelves[key]
	c.mu.RUnlock()
	if s != nil {
		return s
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if s = c.shelves[key]; s == nil {
		s = &shelf{
			turn:       make(chan struct{}, 1),
			forMisses:  rate.NewLimiter(rate.Every(5*time.Second), 3),
			forChanges: rate.NewLimiter(rate.Every(200*time.Millisecond), 5),
		}
		if to.Person == "" {
			s.place = storeKey(to.ServerPolicy)
			s.outdated.Store(true)
		}
		c.shelves[key] = s
	}
	return s
}

// Lookup returns a tool as it was last seen, or nil.
func (c *Catalog) Lookup(to upstream.Target, name string) *classify.Tool {
	if !to.ListsTools() {
		return to.FixedTool(name)
	}
	return c.shelf(to).tools.Load().get(name)
}

// Find returns a tool, or nil if the server has none of that name. It asks the
// server first if the name is new or the list has changed, and fails only
// where nothing at all is known about the server's tools, or ctx has ended.
func (c *Catalog) Find(ctx context.Context, to upstream.Target, name string) (*classify.Tool, error) {
	if !to.ListsTools() {
		return to.FixedTool(name), nil
	}
	s := c.shelf(to)
	if tool := s.current(name); tool != nil {
		return tool, nil
	}
	err := c.discover(ctx, to, s, func() bool { return s.current(name) == nil && s.mayAsk(c.alive) })
	if err != nil && (s.tools.Load() == nil || ctx.Err() != nil) {
		return nil, err
	}
	return s.tools.Load().get(name), nil
}

// Tools returns a server's tools in name order, or nil if they are unknown.
func (c *Catalog) Tools(to upstream.Target) []*classify.Tool {
	if !to.ListsTools() {
		return slices.Clone(to.FixedTools())
	}
	return c.shelf(to).tools.Load().sorted()
}

// Settle asks the server for its tools, unless it has been asked too often. It
// returns why the last discovery failed, if it did.
func (c *Catalog) Settle(ctx context.Context, to upstream.Target) error {
	s := c.shelf(to)
	return c.discover(ctx, to, s, func() bool { return s.mayAsk(c.alive) })
}

// Refresh asks the server for its tools now. It is for administrators.
func (c *Catalog) Refresh(ctx context.Context, to upstream.Target) error {
	return c.discover(ctx, to, c.shelf(to), func() bool { return true })
}

// Changed notes that a server's tools have changed. The next call to it waits
// for the new list.
func (c *Catalog) Changed(to upstream.Target) {
	s := c.shelf(to)
	s.changes.Add(1)
	s.failedAt.Store(nil) // the server is evidently up
	if c.store.Shared() && s.unannounced.Add(1) == 1 {
		go c.announce(to.ServerPolicy, s)
	}
}

// Observe takes in a page of tools on its way to a client. whole says that the
// page is the server's entire list.
func (c *Catalog) Observe(to upstream.Target, tools []*classify.Tool, whole bool) {
	s := c.shelf(to)
	c.update(to, s, func(old *toolSet) *toolSet {
		next, differs := old.observed(tools, whole, time.Now())
		if differs {
			s.changes.Add(1)
		}
		return next
	})
}

// discover runs one discovery at a time. Callers that wait share the result of
// any discovery that began after they asked.
func (c *Catalog) discover(ctx context.Context, to upstream.Target, s *shelf, allowed func() bool) error {
	if !to.ListsTools() {
		return nil
	}
	asked := s.started.Load()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.started.Load() != asked || !allowed() {
		return s.failure
	}
	s.started.Add(1)
	changes := s.changes.Load()

	timeout := discoveryTimeout
	if to.Command != "" {
		timeout = programTimeout
	}
	// Not the caller's context: others may be waiting for this result.
	ctx, cancel := context.WithTimeout(c.alive, timeout)
	defer cancel()
	tools, err := c.lister.ListTools(ctx, to)
	if s.failure = err; err != nil {
		s.failedAt.Store(new(time.Now()))
		level := slog.LevelWarn
		if _, refused := upstream.Unauthorized(err); refused && to.TakesLogins() {
			level = slog.LevelDebug // usual for a server at which people log in
		}
		c.log.Log(ctx, level, "cannot list a server's tools", "host", to.Host, "server", to.Name, "error", err, "cause", errors.Unwrap(err))
		return err
	}
	c.update(to, s, func(old *toolSet) *toolSet { return old.discovered(tools, time.Now()) })
	if to.Person != "" && !to.IsDynamic() {
		// Administrators get to see what anyone is shown.
		c.Observe(upstream.Target{ServerPolicy: to.ServerPolicy}, tools, false)
	}
	s.covered.Store(changes)
	s.failedAt.Store(nil)
	return nil
}

func (c *Catalog) update(to upstream.Target, s *shelf, change func(*toolSet) *toolSet) {
	s.edit.Lock()
	defer s.edit.Unlock()
	old := s.tools.Load()
	next := change(old)
	s.tools.Store(next)
	s.updatedAt.Store(time.Now().Unix())
	if to.Person == "" && !next.sameTools(old) {
		c.save(to.ServerPolicy, old, next)
	}
}

// Prune forgets the servers that a snapshot no longer has. People's own shelves
// cannot be refreshed without them, so each is left for its next call to
// refresh, and forgotten after a day with none.
func (c *Catalog) Prune(snapshot *policy.Snapshot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, s := range c.shelves {
		srv, keep := snapshot.Host(key.host).Server(key.server)
		if key.person != "" {
			s.changes.Add(1)
			keep = time.Since(time.Unix(s.updatedAt.Load(), 0)) < model.Day
		} else if keep {
			keep = keyOf(upstream.Target{ServerPolicy: srv}) == key
		}
		if !keep {
			delete(c.shelves, key)
		}
	}
}

// RefreshAll asks every enabled server for its tools, one after another.
func (c *Catalog) RefreshAll(ctx context.Context, snapshot *policy.Snapshot) {
	for host := range snapshot.Hosts() {
		for srv := range host.Servers() {
			if !srv.Disabled && ctx.Err() == nil {
				_ = c.Refresh(ctx, upstream.Target{ServerPolicy: srv}) // logged; the old list stays
			}
		}
	}
}
