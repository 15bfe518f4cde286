package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// stallTimeout is how long a target may keep a connection waiting.
const stallTimeout = 30 * time.Second

// conn is one HTTP/1.1 connection to a target. It writes prepared bytes and
// reads on the caller's goroutine, at a fraction of the cost of an [http.Client].
type conn struct {
	url    *url.URL
	header http.Header

	// socket is nil after the target has asked to close it.
	socket net.Conn
	in     *bufio.Reader
	// unwatch stops the socket from being closed with its context.
	unwatch func() bool
	// body is that of the last reply.
	body bytes.Buffer
}

// connect opens a connection, and if asked a transport session on it.
func connect(ctx context.Context, t *target, inSession bool) (*conn, error) {
	address, err := url.Parse(t.url)
	if err != nil {
		return nil, err
	}
	c := &conn{url: address, header: http.Header{
		"Host":                 {address.Host},
		"Content-Type":         {"application/json"},
		"Accept":               {"application/json, " + eventStream},
		"Mcp-Protocol-Version": {revision},
	}}
	maps.Copy(c.header, t.header)
	err = c.dial(ctx)
	if err == nil && inSession {
		err = c.initialize(ctx)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *conn) dial(ctx context.Context) error {
	dialer := &net.Dialer{Timeout: stallTimeout}
	dial, port := dialer.DialContext, "80"
	if c.url.Scheme == "https" {
		dial, port = (&tls.Dialer{NetDialer: dialer}).DialContext, "443"
	}
	socket, err := dial(ctx, "tcp", net.JoinHostPort(c.url.Hostname(), cmp.Or(c.url.Port(), port)))
	if err != nil {
		return err
	}
	c.socket, c.in = socket, bufio.NewReader(socket)
	c.unwatch = context.AfterFunc(ctx, func() { _ = socket.Close() })
	return nil
}

func (c *conn) close() {
	if c.socket != nil {
		c.unwatch()
		_ = c.socket.Close()
		c.socket = nil
	}
}

// encode returns a request as it goes on the wire.
func (c *conn) encode(method string, body []byte) []byte {
	var wire bytes.Buffer
	fmt.Fprintf(&wire, "%s %s HTTP/1.1\r\n", method, c.url.RequestURI())
	_ = c.header.Write(&wire) // a Buffer takes everything
	fmt.Fprintf(&wire, "Content-Length: %d\r\n\r\n%s", len(body), body)
	return wire.Bytes()
}

// send returns a reply with its body unread.
func (c *conn) send(ctx context.Context, request []byte) (*http.Response, error) {
	if c.socket == nil {
		if err := c.dial(ctx); err != nil {
			return nil, err
		}
	}
	if err := c.socket.SetDeadline(time.Now().Add(stallTimeout)); err != nil {
		return nil, err
	}
	if _, err := c.socket.Write(request); err != nil {
		return nil, err
	}
	return http.ReadResponse(c.in, nil)
}

// exchange returns a reply that is valid until the next.
func (c *conn) exchange(ctx context.Context, request []byte) (reply, error) {
	resp, err := c.send(ctx, request)
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	c.body.Reset()
	if _, err := c.body.ReadFrom(resp.Body); err != nil {
		return reply{}, fmt.Errorf("the reply broke off after %d bytes: %w", c.body.Len(), err)
	}
	if resp.Close {
		c.close()
	}
	return reply{status: resp.StatusCode, header: resp.Header, body: c.body.Bytes()}, nil
}

// initialize shakes hands, and keeps the session's id if the target gives one.
func (c *conn) initialize(ctx context.Context) error {
	const hello = `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"` + revision + `","capabilities":{},"clientInfo":{"name":"bench","version":"1"}}}`
	c.header.Del("Mcp-Protocol-Version")
	r, err := c.exchange(ctx, c.encode(http.MethodPost, []byte(hello)))
	if err != nil {
		return err
	}
	version, err := r.agreedVersion()
	if err != nil {
		return fmt.Errorf("initialize: %w", err)
	}
	c.header.Set("Mcp-Protocol-Version", version)
	if id := r.header.Get(sessionHeader); id != "" {
		c.header.Set(sessionHeader, id)
	}
	r, err = c.exchange(ctx, c.encode(http.MethodPost, []byte(`{"jsonrpc":"2.0","method":"notifications/initialized"}`)))
	if err == nil && r.status/100 != 2 {
		return fmt.Errorf("notifications/initialized: %w", r.unexpected())
	}
	return err
}

// hangUp ends the transport session, so that a gateway can free it, and closes.
func (c *conn) hangUp(ctx context.Context) {
	if c.header.Get(sessionHeader) != "" && ctx.Err() == nil {
		_, _ = c.exchange(ctx, c.encode(http.MethodDelete, nil)) // a server need not support it
	}
	c.close()
}

func isEventStream(header http.Header) bool {
	return strings.HasPrefix(header.Get("Content-Type"), eventStream)
}
