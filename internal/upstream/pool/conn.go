package pool

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/socket"
)

var (
	// errStale means that a request can go on another connection.
	errStale       = errors.New("the idle connection was no longer usable")
	errLongHeaders = errors.New("the server's headers are larger than the limit")
	errUpgraded    = errors.New("the server switched protocols unasked")
)

// conn is one connection. It belongs to the pool, or to one request until its reply has ended.
type conn struct {
	pool   *Pool
	origin origin
	socket *socket.Conn
	// stream is the socket, or TLS over it.
	stream net.Conn
	in     *bufio.Reader
	// room is how much more may be read.
	room int64
	// idleSince is zero until the connection has been used.
	idleSince time.Time

	// unsent is the request until it is written.
	unsent *[]byte
	// send and close are made once, and not for every request.
	send  func() error
	close func()
}

func (p *Pool) dial(ctx context.Context, to *url.URL) (*conn, error) {
	tcp, err := p.transport.DialContext(ctx, "tcp", net.JoinHostPort(to.Hostname(), cmp.Or(to.Port(), defaultPorts[to.Scheme])))
	if err != nil {
		return nil, err
	}
	c := &conn{pool: p, origin: origin{to.Scheme, to.Host}, close: func() { _ = tcp.Close() }}
	c.in, c.send = bufio.NewReader(c), c.write
	if c.socket = socket.Wrap(tcp); c.socket == nil {
		err = errors.New("the dialer's connection is not TCP")
	}
	if c.stream = c.socket; err == nil && to.Scheme == "https" {
		config := p.transport.TLSClientConfig.Clone()
		config.ServerName = to.Hostname()
		secure := tls.Client(c.socket, config)
		ctx, cancel := context.WithTimeout(ctx, p.transport.TLSHandshakeTimeout)
		defer cancel()
		c.stream, err = secure, secure.HandshakeContext(ctx)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// Read feeds c.in.
func (c *conn) Read(p []byte) (int, error) {
	if c.room <= 0 {
		return 0, errLongHeaders
	}
	n, err := c.stream.Read(p[:min(int64(len(p)), c.room)])
	c.room -= int64(n)
	return n, err
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (c *conn) write() error {
	out := c.unsent
	c.unsent = nil
	_, err := c.stream.Write(*out)
	clear(*out) // it has a credential
	buffers.Put(out)
	return err
}

// exchange sends a request and reads the head of its reply.
func (c *conn) exchange(ctx context.Context, req request) (*http.Response, error) {
	stop := context.AfterFunc(ctx, c.close)
	resp, err := c.roundTrip(req)
	if err != nil {
		stop()
		c.close()
		return nil, explain(ctx, err)
	}
	b := &body{ctx: ctx, stop: stop, conn: c, inner: resp.Body, reusable: !resp.Close}
	if resp.Body == http.NoBody {
		b.end(true)
	} else {
		resp.Body = b
	}
	return resp, nil
}

func (c *conn) roundTrip(req request) (*http.Response, error) {
	c.unsent, c.room = buffers.Get().(*[]byte), c.pool.transport.MaxResponseHeaderBytes
	*c.unsent = req.appendTo((*c.unsent)[:0])
	if c.idleSince.IsZero() {
		if err := c.write(); err != nil {
			return nil, err
		}
	} else {
		// The request goes out only once a read has found nothing. Whatever came
		// before that, be it the end or a stray reply, is no answer to it.
		c.socket.BeforeWaiting = c.send
		if _, err := c.in.Peek(1); c.unsent != nil || err != nil && req.method == http.MethodGet {
			return nil, errStale
		} else if err != nil {
			return nil, err
		}
	}
	for {
		resp, err := http.ReadResponse(c.in, nil)
		switch {
		case err != nil:
			return nil, err
		case resp.StatusCode == http.StatusSwitchingProtocols:
			return nil, errUpgraded
		case resp.StatusCode >= http.StatusOK:
			c.room = math.MaxInt64
			return resp, nil
		}
	}
}

// body gives the connection back at the end of a reply, and closes it at any other point.
type body struct {
	ctx      context.Context
	stop     func() bool
	conn     *conn
	inner    io.Reader
	reusable bool
	ended    atomic.Bool
	err      error
}

func (b *body) Read(p []byte) (n int, err error) {
	switch {
	case b.err != nil:
		return 0, b.err
	case b.ended.Load():
		return 0, http.ErrBodyReadAfterClose
	}
	if n, err = b.inner.Read(p); err != nil {
		whole := errors.Is(err, io.EOF)
		if b.end(whole); !whole {
			err = explain(b.ctx, err)
		}
		b.err = err
	}
	return n, err
}

// Close may be called while a read waits.
func (b *body) Close() error {
	b.end(false)
	return nil
}

func (b *body) end(whole bool) {
	switch {
	case b.ended.Swap(true):
	case b.stop() && whole && b.reusable:
		b.conn.pool.put(b.conn)
	default:
		b.conn.close()
	}
}
