package pool

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"math"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"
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
	socket *socket
	// stream is the socket, or TLS over it.
	stream net.Conn
	in     *bufio.Reader
	// readLimit is how much more may be read. It bounds the head of a reply.
	readLimit int64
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
	c.socket, err = newSocket(tcp)
	c.stream = c.socket
	if err == nil && to.Scheme == "https" {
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
	if c.readLimit <= 0 {
		return 0, errLongHeaders
	}
	n, err := c.stream.Read(p[:min(int64(len(p)), c.readLimit)])
	c.readLimit -= int64(n)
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
	b := &body{ctx: ctx, stop: context.AfterFunc(ctx, c.close), conn: c}
	err := c.sendAndWait(req)
	if err == nil {
		err = c.readHead(b)
	}
	if err != nil {
		b.end(false)
		return nil, explain(ctx, err)
	}
	c.readLimit = math.MaxInt64
	if b.reply.Body == http.NoBody {
		b.end(true)
	} else {
		b.reply.Body = b
	}
	return b.reply, nil
}

// sendAndWait writes a request, and waits for its reply to begin.
func (c *conn) sendAndWait(req request) error {
	c.unsent, c.readLimit = buffers.Get().(*[]byte), c.pool.transport.MaxResponseHeaderBytes
	*c.unsent = req.appendTo((*c.unsent)[:0])
	wasIdle := !c.idleSince.IsZero()
	if wasIdle {
		// The request goes out only once a read has found nothing. Whatever came
		// before that, be it the end or a stray reply, is no answer to it.
		c.socket.beforeWaiting = c.send
	} else if err := c.write(); err != nil {
		return err
	}
	_, err := c.in.Peek(1)
	if wasIdle && (c.unsent != nil || err != nil && req.method == http.MethodGet) {
		return errStale
	}
	return err
}

// readHead sets b.reply, and what its body is read from.
func (c *conn) readHead(b *body) error {
	for {
		resp, err := http.ReadResponse(c.in, nil) //nolint:bodyclose // b ends the connection, and never drains it
		switch {
		case err != nil:
			return err
		case resp.StatusCode == http.StatusSwitchingProtocols:
			return errUpgraded
		case resp.StatusCode >= http.StatusOK:
			b.reply, b.inner = resp, resp.Body
			return nil
		}
	}
}
