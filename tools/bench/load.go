package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// load calls one target in a closed loop: each connection sends its next call
// when the last is answered.
type load struct {
	call        call
	connections int
	target      *target
	expect      *expectation
	// sent counts the calls, and gives each its id.
	sent atomic.Int64
}

func newLoad(c call, connections int, t *target) *load {
	return &load{call: c, connections: connections, target: t, expect: c.expectation(t)}
}

// caller is a connection with its request.
type caller struct {
	*conn
	request []byte
	// ids are the places in request where the id goes.
	ids [][]byte
}

// open connects anew, since a target may close connections between its rounds.
// Another gateway always gets the handshake, which it may insist on.
func (l *load) open(ctx context.Context) (callers []*caller, err error) {
	body := l.call.request(l.target.toolPrefix)
	for range l.connections {
		conn, err := connect(ctx, l.target, l.call.inSession || l.target.foreign)
		if err != nil {
			hangUp(ctx, callers)
			return nil, err
		}
		c := &caller{conn: conn, request: conn.encode(http.MethodPost, body)}
		for at := len(c.request) - len(body); at < len(c.request); at++ {
			if bytes.HasPrefix(c.request[at:], []byte(firstIDText)) {
				c.ids = append(c.ids, c.request[at:at+len(firstIDText)])
			}
		}
		callers = append(callers, c)
	}
	return callers, nil
}

func hangUp(ctx context.Context, callers []*caller) {
	for _, c := range callers {
		c.hangUp(ctx)
	}
}

// run opens connections, drives them and closes them.
func (l *load) run(ctx context.Context, length time.Duration) error {
	callers, err := l.open(ctx)
	if err != nil {
		return err
	}
	defer hangUp(ctx, callers)
	_, err = l.drive(ctx, callers, length)
	return err
}

// drive calls for a while, at least once on each connection, and returns the
// latency of every call. It stops at the first wrong reply.
func (l *load) drive(ctx context.Context, callers []*caller, length time.Duration) ([]time.Duration, error) {
	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	end := time.Now().Add(length)
	latencies := make([][]time.Duration, len(callers))
	var workers sync.WaitGroup
	for i, c := range callers {
		workers.Go(func() {
			for more := true; more; more = time.Now().Before(end) && running.Err() == nil {
				latency, err := l.send(ctx, c)
				if err != nil {
					fail(err)
					return
				}
				latencies[i] = append(latencies[i], latency)
			}
		})
	}
	workers.Wait()
	return slices.Concat(latencies...), context.Cause(running)
}

// send makes one call. The time that it takes to check the reply is not latency.
func (l *load) send(ctx context.Context, c *caller) (time.Duration, error) {
	n := l.sent.Add(1)
	for _, id := range c.ids {
		strconv.AppendInt(id[:0], firstID+n, 10)
	}
	start := time.Now()
	r, err := c.exchange(ctx, c.request)
	latency := time.Since(start)
	if err == nil {
		err = l.expect.check(r, c.ids[0])
	}
	if err != nil {
		return 0, fmt.Errorf("call %d: %w", n, err)
	}
	return latency, nil
}
