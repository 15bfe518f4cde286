package stdio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

const (
	// startTimeout is the least time that a program gets to answer initialize.
	startTimeout = time.Minute
	// hangTimeout is how long it gets to answer a ping, unless its server has a timeout.
	hangTimeout = 30 * time.Second
	// steadyAfter is how long it must run for earlier failures to be forgotten.
	steadyAfter              = time.Minute
	firstBackOff, maxBackOff = 250 * time.Millisecond, 30 * time.Second
	// maxUnread is how much may wait for a program to read it.
	maxUnread = 64 << 20

	initializeID = 1
)

// process is the gateway's conversation with one run of a program.
type process struct {
	pool *Pool
	slot *slot
	// to has the secrets that the process was given.
	to       upstream.Target
	log      *slog.Logger
	logLimit *rate.Limiter

	// settled is closed when greeting, the result of initialize, is set, or never
	// will be. stopping is closed when ending, the reason for agents, is set.
	settled, stopping chan struct{}
	settle            func()
	greeting          rawjson.Object
	ending            string
	startedAt, usedAt time.Time
	waiting           int

	lastID int64
	calls  map[int64]*call
	// abandoned says when a session last gave up a call, at which the program may still work.
	abandoned map[*session]time.Time
	// probing runs while a ping has not been followed by any message.
	probing *time.Timer
	// garbled counts the lines since the last message.
	garbled int

	outbox []outgoing
	unread int
	wake   chan struct{}
}

// outgoing is a line for a program, with its call if it is a client's request.
type outgoing struct {
	line []byte
	call *call
}

// launch starts the slot's process. It goes on starting if the session gives up.
func (p *Pool) launch(sess *session) {
	s := sess.slot
	pr := &process{
		pool: p, slot: s, to: upstream.Target{ServerPolicy: s.declared},
		log:      p.cfg.Log.With("host", s.host, "server", s.server, "command", s.command, "human", s.human),
		logLimit: rate.NewLimiter(10, 200),
		settled:  make(chan struct{}), stopping: make(chan struct{}), wake: make(chan struct{}, 1),
		startedAt: time.Now(), usedAt: time.Now(), calls: map[int64]*call{}, abandoned: map[*session]time.Time{},
	}
	pr.settle = sync.OnceFunc(func() { close(pr.settled) })
	pr.tell(mcp.MethodInitialize, mcpclient.InitializeParams(mcp.SessionRevision, mcpclient.Options{Capabilities: sess.capabilities()}))
	s.process = pr
	p.running.Go(pr.run)
}

func (pr *process) locked(fn func()) {
	pr.pool.mu.Lock()
	defer pr.pool.mu.Unlock()
	fn()
}

func (pr *process) run() {
	p := pr.pool
	defer pr.locked(func() {
		pr.slot.process = nil
		close(p.exit)
		p.exit = make(chan struct{})
	})
	command, err := p.commandFor(pr.to.Server)
	var c *child
	if err == nil {
		c, err = startChild(command, pr.to.Env, &p.warden)
	}
	if err != nil {
		what := "its program cannot be started; the daemon's log says why"
		if errors.Is(err, errPin) {
			what = "its program does not match the sha256 in the daemon's --commands file"
		}
		pr.log.Error("cannot start a program", "program", command.Program, "error", err)
		pr.locked(func() { pr.crash(what) })
		return
	}
	defer c.closePipes()
	level := slog.LevelInfo
	if pr.slot.discovery != "" {
		level = slog.LevelDebug
	}
	pr.log.Log(context.Background(), level, "started a program", "pid", c.pid)
	limit := max(startTimeout, pr.to.Silence)
	late := time.AfterFunc(limit, func() {
		pr.locked(func() {
			if pr.greeting == nil {
				pr.crash(fmt.Sprintf("its program did not answer initialize within %s", limit))
			}
		})
	})
	defer late.Stop()
	why := pr.converse(c)
	pr.log.Log(context.Background(), level, "a program has stopped", "pid", c.pid, "why", why, "status", c.status)
}

// converse returns, with the reason, when the program has exited.
func (pr *process) converse(c *child) (why string) {
	read, logged := make(chan struct{}), make(chan struct{})
	go func() { defer close(read); pr.readOutput(c.stdout) }()
	go func() { defer close(logged); pr.readDiagnostics(c.stderr) }()
	go pr.writeInput(c.stdin)
	briefly := func(event <-chan struct{}) bool {
		select {
		case <-event:
			return true
		case <-time.After(stopGrace):
			return false
		}
	}
	what := "its program closed its output"
	select {
	case <-pr.stopping:
	case <-c.exited:
		briefly(read) // its last answers count
		what = fmt.Sprintf("its program ended (%s)", c.status)
	case <-read:
		if briefly(c.exited) {
			what = fmt.Sprintf("its program ended (%s)", c.status)
		}
	}
	pr.locked(func() {
		pr.crash(what)
		why = pr.ending
	})
	c.stop()
	briefly(logged)
	return why
}

func (pr *process) idle() bool { return len(pr.calls) == 0 && pr.waiting == 0 }

func (pr *process) awaitReady(ctx context.Context) error {
	if pr.greeting == nil {
		pr.waiting++
		err := await(ctx, pr.pool, pr.settled)
		if pr.waiting--; err != nil {
			return err
		}
	}
	if pr.usedAt = time.Now(); pr.ending != "" {
		return notSent("%s", pr.ending)
	}
	return nil
}

// initialized takes the answer to initialize, and restores what the slot's
// sessions had asked of an earlier process.
func (pr *process) initialized(answer rawjson.Object) {
	greeting := rawjson.At(answer.Get("result"))
	if _, ok := mcpclient.AgreedVersion(greeting); !ok {
		pr.logText("a program refused initialize", answer.Encode())
		pr.crash("its program refused initialize; it must speak a revision of MCP up to " + mcp.SessionRevision)
		return
	}
	pr.greeting = greeting
	pr.write(mcpclient.EncodeRequest(nil, mcp.MethodInitialized, nil), nil)
	if pr.slot.human != "" && rawjson.At(greeting.Get("capabilities")).Has("logging") {
		pr.tell("logging/setLevel", param("level", logLevels[0])) // each session has its own filter
	}
	for _, sess := range pr.slot.sessions {
		for uri := range sess.subscribed {
			pr.tell("resources/subscribe", param("uri", uri))
		}
	}
	pr.settle()
}

// stop fails the process's calls, and has it ended.
func (pr *process) stop(why string) {
	if pr.ending != "" {
		return
	}
	pr.ending, pr.outbox = why, nil
	for _, c := range pr.calls {
		c.fail(reasonUnavailable, why)
	}
	pr.settle()
	close(pr.stopping)
}

// crash is stop for a program's own fault, which delays its next start.
func (pr *process) crash(what string) {
	if pr.ending != "" {
		return
	}
	if pr.greeting == nil && pr.garbled > 0 {
		what += ", and printed something that is not MCP"
	}
	s := pr.slot
	if pr.greeting != nil && time.Since(pr.startedAt) > steadyAfter {
		s.failures = 0
	}
	s.retryAt = time.Now().Add(min(firstBackOff<<min(s.failures, 10), maxBackOff))
	s.failures, s.lastFailure = s.failures+1, what
	pr.log.Warn("a program failed", "detail", what)
	pr.stop(what)
}

// crashOnFlood ends a program that keeps printing what is not MCP.
func (pr *process) crashOnFlood() {
	pr.garbled = 0 // or crash would say so a second time
	pr.crash("its program keeps printing what is not MCP")
}

// probe pings the process, and ends it if it then says nothing. It spares one
// that has older calls, since some programs do one thing at a time.
func (pr *process) probe() {
	if pr.probing != nil || pr.ending != "" {
		return
	}
	pr.tell("ping", rawjson.Object{})
	ping, patience := pr.lastID, cmp.Or(pr.slot.declared.Silence, hangTimeout)
	if pr.slot.declared.Shareable {
		// It may still be at the abandoned call, and ending it would cost everyone.
		patience = cmp.Or(pr.slot.declared.Silence, max(hangTimeout, pr.pool.cfg.Silence))
	}
	var timer *time.Timer
	timer = time.AfterFunc(patience, func() {
		pr.locked(func() {
			if pr.probing != timer {
				return
			}
			for id := range pr.calls {
				if id < ping {
					timer.Reset(patience)
					return
				}
			}
			pr.crash("its program hung, and was stopped")
		})
	})
	pr.probing = timer
}

// tell sends a request of the gateway's own.
func (pr *process) tell(method string, params rawjson.Object) {
	pr.lastID++
	pr.write(mcpclient.EncodeRequest(number(pr.lastID), method, params), nil)
}

// write queues a message, which it takes over, and reports whether there was room.
func (pr *process) write(message []byte, c *call) bool {
	if pr.ending != "" || pr.unread > maxUnread {
		return false
	}
	line := append(flatten(message), '\n')
	pr.outbox, pr.unread = append(pr.outbox, outgoing{line, c}), pr.unread+len(line)
	select {
	case pr.wake <- struct{}{}:
	default:
	}
	return true
}

// nextLine skips the calls that ended while they waited, perhaps because access did.
func (pr *process) nextLine() []byte {
	pr.pool.mu.Lock()
	defer pr.pool.mu.Unlock()
	for len(pr.outbox) > 0 {
		next := pr.outbox[0]
		pr.outbox[0], pr.outbox, pr.unread = outgoing{}, pr.outbox[1:], pr.unread-len(next.line)
		if next.call == nil {
			return next.line
		}
		if next.call.pending() {
			next.call.written = true
			return next.line
		}
	}
	return nil
}
