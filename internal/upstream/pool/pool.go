// Package pool sends small HTTP/1.1 requests on the caller's own goroutine.
//
// An [http.Transport] hands each request to one goroutine and takes the reply from
// another, and keeps both for every open stream. The performance guide says what
// doing without them saves. A [Pool] stands in front of one, and leaves to it
// whatever is not plain: proxies, large bodies, unusual names and headers.
// Every reply is parsed by [http.ReadResponse].
package pool

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"
)

// maxBody is the largest body that sockets take whole, even if the server
// answers without reading it.
const maxBody = 16 << 10

// Pool is safe for concurrent use.
type Pool struct {
	transport *http.Transport

	mu sync.Mutex
	// idle has each origin's connections, the longest unused first.
	idle  map[origin][]*conn
	count int
	// sweeper is set while there are idle connections.
	sweeper *time.Timer
}

type origin struct{ scheme, host string }

// New returns a pool with a transport's dialer, TLS configuration and limits, which
// must all be set. The transport must speak only HTTP/1.1, and not compress.
func New(transport *http.Transport) *Pool {
	return &Pool{transport: transport, idle: map[origin][]*conn{}}
}

// Send makes one request, as [http.Transport.RoundTrip] would. Only a GET is ever
// repeated once any of it has been written.
func (p *Pool) Send(ctx context.Context, method string, to *url.URL, header http.Header, body []byte) (*http.Response, error) {
	req := request{method, to, header, body}
	if !supported || len(body) > maxBody || !req.isPlain() {
		return p.transport.RoundTrip(req.standard(ctx))
	}
	for {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		c := p.take(origin{to.Scheme, to.Host})
		if c == nil {
			if p.isProxied(to) {
				return p.transport.RoundTrip(req.standard(ctx))
			}
			fresh, err := p.dial(ctx, to)
			if err != nil {
				return nil, explain(ctx, err)
			}
			c = fresh
		}
		if resp, err := c.exchange(ctx, req); !errors.Is(err, errStale) {
			return resp, err
		}
	}
}

func (p *Pool) isProxied(to *url.URL) bool {
	if p.transport.Proxy == nil {
		return false
	}
	proxy, err := p.transport.Proxy(&http.Request{URL: to})
	return proxy != nil || err != nil
}

func (r request) standard(ctx context.Context) *http.Request {
	req, body := &http.Request{Method: r.method, URL: r.to, Header: r.header, ContentLength: int64(len(r.body))}, r.body
	if len(body) > 0 {
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body, _ = req.GetBody()
	}
	return req.WithContext(ctx)
}

// explain prefers the reason why the caller gave up to what that did to the connection.
func explain(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// take returns the connection that was used last, or nil.
func (p *Pool) take(from origin) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	idle := p.idle[from]
	if len(idle) == 0 {
		return nil
	}
	last := len(idle) - 1
	c := idle[last]
	idle[last], p.idle[from] = nil, idle[:last]
	p.count--
	return c
}

// put keeps a connection whose reply has been read to its end, if there is room.
func (p *Pool) put(c *conn) {
	c.idleSince = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	idle := p.idle[c.origin]
	if len(idle) >= p.transport.MaxIdleConnsPerHost || p.count >= p.transport.MaxIdleConns {
		c.close()
		return
	}
	p.idle[c.origin] = append(idle, c)
	p.count++
	if p.sweeper == nil {
		p.sweeper = time.AfterFunc(p.sweepInterval(), func() { p.sweep(p.transport.IdleConnTimeout - p.sweepInterval()) })
	}
}

func (p *Pool) sweepInterval() time.Duration { return p.transport.IdleConnTimeout / 16 }

// sweep closes the connections that have been idle for maxIdle, or that the server has closed.
func (p *Pool) sweep(maxIdle time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for from, idle := range p.idle {
		p.idle[from] = slices.DeleteFunc(idle, func(c *conn) bool {
			if time.Since(c.idleSince) < maxIdle && c.socket.isQuiet() {
				return false
			}
			c.close()
			p.count--
			return true
		})
		if len(p.idle[from]) == 0 {
			delete(p.idle, from)
		}
	}
	switch {
	case p.sweeper == nil:
	case p.count > 0:
		p.sweeper.Reset(p.sweepInterval())
	default:
		p.sweeper.Stop()
		p.sweeper = nil
	}
}

// CloseIdleConnections closes the pool's, and its transport's.
func (p *Pool) CloseIdleConnections() {
	p.sweep(0)
	p.transport.CloseIdleConnections()
}
