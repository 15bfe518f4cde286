// Package fastlane serves the plainest HTTP/1.1 requests itself, and hands a connection
// to net/http, for good, at the first request that is anything else.
//
// For every request, net/http starts a goroutine to notice a client that leaves, moves
// several timers, and copies and sorts the headers. That is a quarter of a small call's cost.
//
// The lane never refuses, repairs or interprets a request. It takes only those that
// have one possible reading, which package httphead defines.
package fastlane

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// Listener is for an [http.Server] without TLS. It yields the connections that leave the lane.
type Listener struct {
	net.Listener
	server *http.Server
	takes  func(path string) bool

	start   sync.Once
	leaving chan accepted
	closed  chan struct{}
	closing atomic.Bool

	mu    sync.Mutex
	conns map[*conn]struct{}
}

type accepted struct {
	conn net.Conn
	err  error
}

// New serves the paths that takes accepts, with the server's Handler, ReadTimeout,
// IdleTimeout and ErrorLog, which must be set. There the handler must set Content-Type
// itself, and can use no informational status, trailer or hijacking.
func New(inner net.Listener, server *http.Server, takes func(path string) bool) *Listener {
	return &Listener{Listener: inner, server: server, takes: takes, leaving: make(chan accepted), closed: make(chan struct{}), conns: map[*conn]struct{}{}}
}

// Accept implements [net.Listener].
func (l *Listener) Accept() (net.Conn, error) {
	l.start.Do(func() { go l.accept() })
	select {
	case next := <-l.leaving:
		return next.conn, next.err
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *Listener) accept() {
	for {
		socket, err := l.Listener.Accept()
		if err != nil {
			if !l.handOver(accepted{err: err}) { // the server pauses, or gives up
				return
			}
			continue
		}
		c := newConn(l, socket)
		l.mu.Lock()
		l.conns[c] = struct{}{}
		l.mu.Unlock()
		go c.serve()
	}
}

func (l *Listener) handOver(next accepted) bool {
	select {
	case l.leaving <- next:
		return true
	case <-l.closed:
		return false
	}
}

func (l *Listener) forget(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.conns, c)
}

// Close stops accepting. Connections in the lane end after their present request.
func (l *Listener) Close() error {
	if l.closing.Swap(true) {
		return nil
	}
	close(l.closed)
	l.closeConns(false)
	return l.Listener.Close()
}

// Wait returns when the requests in the lane have ended, after [Listener.Close], or ctx has.
func (l *Listener) Wait(ctx context.Context) error {
	for tick := time.Tick(5 * time.Millisecond); l.closeConns(false) > 0; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick:
		}
	}
	return nil
}

// Abort closes the connections in the lane, whatever they are doing.
func (l *Listener) Abort() { l.closeConns(true) }

// closeConns closes the idle connections, or all, and returns how many there were of either kind.
func (l *Listener) closeConns(all bool) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	for c := range l.conns {
		if c.idle.CompareAndSwap(true, false) || all {
			_ = c.socket.Close()
		}
	}
	return len(l.conns)
}
