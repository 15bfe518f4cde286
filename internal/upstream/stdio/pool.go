// Package stdio runs MCP servers that are local programs, and makes each look
// like a Streamable HTTP server, so that the rest of the gateway need not know.
//
// A [slot] is one person's use of a server, or everyone's if that is shareable.
// It has any number of transport sessions and at most one process. Sessions
// outlive processes, so a client does not notice a restart.
package stdio

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const (
	// maxDiscoveries caps the gateway's own processes, which take no one's place.
	maxDiscoveries = 8
	// backOffWait is the longest back-off that a call sits out.
	backOffWait = 2 * time.Second
)

// Config is what a [Pool] may run.
type Config struct {
	Commands                   map[string]Command
	MaxProcesses, MaxPerPerson int
	IdleTimeout                time.Duration
	// Silence is how long a call may take, unless its server says otherwise.
	Silence time.Duration
	// MaxLineBytes limits a message from a program.
	MaxLineBytes int
	// Policy returns the policy in force.
	Policy func() *policy.Snapshot
	Log    *slog.Logger
}

// Pool implements [upstream.Programs].
type Pool struct {
	cfg Config
	// instance starts the ids of programs' requests, to tell them from another replica's.
	instance string
	reaper   reaper
	running  sync.WaitGroup

	// mu guards all slots, sessions, calls and processes. Nothing waits for a
	// program or a client under it.
	mu     sync.Mutex
	slots  map[slotKey]*slot
	closed bool
	// exit is closed, and replaced, whenever a process has gone.
	exit chan struct{}
}

// New returns a pool with no process yet.
func New(cfg Config) (*Pool, error) {
	if len(cfg.Commands) > 0 {
		if err := isolateDaemon(); err != nil {
			return nil, fmt.Errorf("cannot keep the daemon's descriptors and memory from its programs: %w", err)
		}
	}
	return &Pool{cfg: cfg, instance: rand.Text()[:10], slots: map[slotKey]*slot{}, exit: make(chan struct{})}, nil
}

type slotKey struct {
	host, server, command string
	createRevision        uint64
	// human is empty where the slot is shared, or is for a discovery, which is
	// named by its transport session.
	human, discovery string
}

func (k slotKey) shared() bool { return k.human == "" && k.discovery == "" }

type slot struct {
	slotKey
	// declared is the server as the slot's process is, or would be, started.
	declared policy.ServerPolicy
	sessions map[sessionKey]*session
	process  *process

	failures    int
	lastFailure string
	retryAt     time.Time
}

func notSent(format string, args ...any) error {
	return &upstream.ProgramError{What: fmt.Sprintf(format, args...)}
}

const serverChanged = "it was changed or removed just now"

// current returns the slot's server, if it is still declared as one that has such a slot.
func (p *Pool) current(k slotKey) (policy.ServerPolicy, bool) {
	srv, ok := p.cfg.Policy().Host(k.host).Server(k.server)
	return srv, ok && !p.closed && !srv.Disabled && srv.CreateRevision == k.createRevision && srv.Command == k.command && (k.discovery != "" || srv.Shareable == k.shared())
}

// reconcile brings a slot in line with the policy, and reports whether it remains.
func (p *Pool) reconcile(s *slot) bool {
	srv, ok := p.current(s.slotKey)
	if !ok || !maps.Equal(srv.Env, s.declared.Env) {
		s.failures, s.retryAt = 0, time.Time{}
		if s.process != nil {
			s.process.stop(serverChanged)
		}
	}
	if ok {
		s.declared = srv
		return true
	}
	for _, sess := range s.sessions {
		s.forget(sess)
	}
	return false
}

func (p *Pool) slotFor(to upstream.Target, sessionID string) (*slot, error) {
	key := slotKey{host: to.Host, server: to.Name, command: to.Command, createRevision: to.CreateRevision}
	if to.Human == "" {
		key.discovery = sessionID
	} else if !to.Shareable {
		key.human = to.Human
	}
	if p.slots[key] == nil {
		p.slots[key] = &slot{slotKey: key, declared: to.ServerPolicy, sessions: map[sessionKey]*session{}}
	}
	// The caller redacts by its own copy of the secrets, so that must be the current one.
	if s := p.slots[key]; p.reconcile(s) && maps.Equal(s.declared.Env, to.Env) {
		return s, nil
	}
	return nil, notSent(serverChanged)
}

// Sweep stops the processes that are idle, or whose server has changed. Call it
// after every change of policy, and as time passes.
func (p *Pool) Sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for key, s := range p.slots {
		p.reconcile(s)
		watched := false
		for _, sess := range s.sessions {
			watched = watched || sess.listener != nil && len(sess.subscribed) > 0
			if !sess.busy() && time.Since(sess.usedAt) > sessionLife {
				s.forget(sess)
			}
		}
		if pr := s.process; pr != nil && pr.idle() && !watched && time.Since(pr.usedAt) > p.cfg.IdleTimeout {
			pr.stop("it was idle")
		}
		if s.process == nil && len(s.sessions) == 0 && (s.discovery != "" || time.Since(s.retryAt) > stableAfter) {
			delete(p.slots, key)
		}
	}
}

// Close stops every process, and waits for them.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	for _, s := range p.slots {
		if s.process != nil {
			s.process.stop("the gateway is shutting down")
		}
		p.reconcile(s)
	}
	p.mu.Unlock()
	p.running.Wait()
	p.reaper.close()
}

// await lets go of the lock until something happens.
func await[T any](ctx context.Context, p *Pool, event <-chan T) error {
	p.mu.Unlock()
	defer p.mu.Lock()
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return notSent("its program did not start in time")
	}
}

// acquire returns the session's process once it is initialized, and starts it if
// need be. It is called with the lock, and may let go of it meanwhile.
func (p *Pool) acquire(ctx context.Context, sess *session) (*process, error) {
	for s := sess.slot; ; {
		if !p.reconcile(s) || s.sessions[sess.sessionKey] != sess {
			return nil, notSent(serverChanged)
		}
		var err error
		switch pr, pause := s.process, time.Until(s.retryAt); {
		case pr != nil && pr.stopReason != "":
			err = await(ctx, p, p.exit)
		case pr != nil:
			return pr, pr.awaitReady(ctx)
		case pause > backOffWait:
			err = notSent("%s. It has failed %d times in a row, and can start again in %s", s.lastFailure, s.failures, pause.Round(time.Second))
		case pause > 0:
			err = await(ctx, p, time.After(pause))
		default:
			var free bool
			free, err = p.makeRoom(s)
			if free {
				p.launch(sess)
			} else if err == nil {
				err = await(ctx, p, p.exit)
			}
		}
		if err != nil {
			return nil, err
		}
	}
}

// makeRoom reports whether the slot may start a process now. If not, and with no
// error, one is about to go.
func (p *Pool) makeRoom(s *slot) (bool, error) {
	var discoveries int
	var all, own []*process
	for _, other := range p.slots {
		switch {
		case other.process == nil:
		case other.discovery != "":
			discoveries++
		case s.human != "" && other.human == s.human && other.host == s.host:
			own = append(own, other.process)
			fallthrough
		default:
			all = append(all, other.process)
		}
	}
	switch {
	case s.discovery != "":
		return discoveries < maxDiscoveries, nil
	case len(own) >= p.cfg.MaxPerPerson:
		return false, evict(own, "you have %d programs at work, which is the daemon's --max-processes-per-person")
	case len(all) >= p.cfg.MaxProcesses:
		return false, evict(all, "%d programs are at work, which is the daemon's --max-processes")
	}
	return true, nil
}

// evict stops the process that has been idle longest, unless one is stopping anyway.
func evict(processes []*process, full string) error {
	var oldest *process
	for _, pr := range processes {
		if pr.stopReason != "" {
			return nil
		}
		if pr.idle() && (oldest == nil || pr.usedAt.Before(oldest.usedAt)) {
			oldest = pr
		}
	}
	if oldest == nil {
		return notSent(full, len(processes))
	}
	oldest.stop("another needed its place")
	return nil
}
