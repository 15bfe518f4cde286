package fastlane

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/httphead"
)

// maxBody is the largest body in the lane. One that the handler leaves unread is read to its end.
const maxBody = 64 << 10

// conn is a connection in the lane.
type conn struct {
	listener *Listener
	socket   net.Conn
	remote   string
	in       *bufio.Reader
	// idle is set between requests. Whoever clears it has the connection.
	idle  atomic.Bool
	watch watch
}

func newConn(l *Listener, socket net.Conn) *conn {
	c := &conn{listener: l, socket: socket, remote: socket.RemoteAddr().String(), in: bufio.NewReader(socket)}
	c.watch.conn = c
	return c
}

func (c *conn) serve() {
	handedOver := false
	defer func() {
		if problem := recover(); problem != nil && problem != any(http.ErrAbortHandler) {
			c.listener.server.ErrorLog.Printf("http: panic serving %s: %v\n%s", c.remote, problem, debug.Stack())
		}
		if c.listener.forget(c); !handedOver {
			_ = c.socket.Close()
		}
	}()
	slack := 0 // line ends to skip after a POST, as net/http does for old clients
	for patience := c.listener.server.ReadTimeout; c.awaitRequest(patience); patience = c.listener.server.IdleTimeout {
		var r http.Request
		come, _ := c.in.Peek(c.in.Buffered())
		if slack > 0 && (come[0] == '\r' || come[0] == '\n') {
			_, _ = c.in.Discard(1)
			slack--
			continue
		}
		size := httphead.ParseRequest(come, &r)
		if size == 0 || r.ContentLength > maxBody || !c.listener.takes(r.URL.Path) {
			handedOver = c.listener.handOver(accepted{conn: &replay{c.socket, come}})
			return
		}
		_, _ = c.in.Discard(size)
		if slack = 0; r.Method == http.MethodPost {
			slack = 4
		}
		if !c.exchange(&r) {
			return
		}
	}
}

func (c *conn) awaitRequest(patience time.Duration) bool {
	if c.idle.Store(true); c.listener.closing.Load() {
		return false
	}
	_ = c.socket.SetReadDeadline(time.Now().Add(patience))
	_, err := c.in.Peek(1)
	return c.idle.CompareAndSwap(true, false) && err == nil
}

// exchange has a request answered, and reports whether the connection can take another.
func (c *conn) exchange(r *http.Request) bool {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	w := &response{conn: c, header: http.Header{}, cancel: cancel, last: r.Close}
	w.body = body{Body: httphead.Body{R: c.in, Left: r.ContentLength}, conn: c, cancel: cancel}
	if r.ContentLength > int64(c.in.Buffered()) {
		_ = c.socket.SetReadDeadline(time.Now().Add(c.listener.server.ReadTimeout))
	}
	if r.RemoteAddr, r.Body = c.remote, &w.body; r.ContentLength == 0 {
		r.Body = http.NoBody
		c.watch.start(cancel)
	}
	c.listener.server.Handler.ServeHTTP(w, r.WithContext(ctx))
	cancel()
	whole := w.finish()
	// Even before closing: unread bytes would reset the connection, and take the answer along.
	if w.body.Left > 0 {
		_, _ = io.Copy(io.Discard, &w.body)
	}
	c.watch.stop()
	return whole && !w.last && w.body.Left == 0
}

// body is a request's. At its end the watch starts, and a failure ends the request.
type body struct {
	httphead.Body
	conn   *conn
	err    error
	cancel context.CancelFunc
}

func (b *body) Read(p []byte) (n int, err error) {
	if b.Left == 0 {
		return 0, io.EOF
	} else if b.err != nil {
		return 0, b.err
	}
	if n, b.err = b.Body.Read(p); b.Left == 0 {
		b.conn.watch.start(b.cancel)
	} else if b.err != nil {
		b.cancel()
	}
	return n, b.err
}

func (*body) Close() error { return nil }

// replay is a connection with the bytes that the lane has read of it and not used.
type replay struct {
	net.Conn
	unread []byte
}

func (r *replay) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		return r.Conn.Read(p)
	}
	n := copy(p, r.unread)
	if r.unread = r.unread[n:]; len(r.unread) == 0 {
		r.unread = nil
	}
	return n, nil
}

// CloseWrite lets net/http end a connection gently.
func (r *replay) CloseWrite() error {
	if tcp, ok := r.Conn.(interface{ CloseWrite() error }); ok {
		return tcp.CloseWrite()
	}
	return nil
}
