// Package upstream is everything outbound: connections to MCP servers, their
// credentials, and the discovery of their tools.
package upstream

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

const connectTimeout = 10 * time.Second

// Client sends requests to MCP servers. It never follows a redirect, which
// would carry a credential, or an authorized call, to another address.
type Client struct {
	declared      *http.Transport
	maxReplyBytes int
}

// New returns a client that reads replies of up to maxReplyBytes for itself.
func New(maxReplyBytes int) *Client {
	declared := newTransport((&net.Dialer{Timeout: connectTimeout}).DialContext)
	declared.Proxy = http.ProxyFromEnvironment
	return &Client{declared: declared, maxReplyBytes: maxReplyBytes}
}

func newTransport(dial func(context.Context, string, string) (net.Conn, error)) *http.Transport {
	// HTTP/1.1 only. There, net/http repeats a POST only if it wrote none of
	// it; over HTTP/2 it also repeats one that the server reset after reading.
	protocols := new(http.Protocols)
	protocols.SetHTTP1(true)
	return &http.Transport{
		Protocols:              protocols,
		DialContext:            dial,
		TLSClientConfig:        &tls.Config{MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    connectTimeout,
		MaxIdleConns:           1024,
		MaxIdleConnsPerHost:    256,
		IdleConnTimeout:        90 * time.Second,
		MaxResponseHeaderBytes: 64 << 10,
		DisableCompression:     true, // replies are read, and events must not wait for a block to fill
	}
}

// Close drops the idle connections.
func (c *Client) Close() { c.declared.CloseIdleConnections() }

// Target is a server as one caller reaches it.
type Target struct {
	policy.ServerPolicy
}

// Send makes one request, with the server's credential added to header.
func (c *Client) Send(ctx context.Context, to Target, method string, header http.Header, body []byte) (*http.Response, error) {
	for name, value := range to.Headers {
		header.Set(name, string(value))
	}
	req := &http.Request{Method: method, URL: to.Endpoint, Header: header, ContentLength: int64(len(body))}
	if len(body) > 0 {
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body, _ = req.GetBody()
	}
	resp, err := c.declared.RoundTrip(req.WithContext(ctx))
	if err != nil {
		return nil, &redactedError{string(to.Redact([]byte(err.Error()))), err}
	}
	return resp, nil
}

// NeverSent reports whether a failure of [Client.Send] came before the server
// could have seen the request.
func NeverSent(err error) bool {
	op, isOp := errors.AsType[*net.OpError](err)
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	return badCertificate || isOp && (op.Op == "dial" || op.Op == "proxyconnect")
}

// Describe says how a connection failed, without the server's address.
func Describe(err error) string {
	_, unresolved := errors.AsType[*net.DNSError](err)
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	netErr, isNet := errors.AsType[net.Error](err)
	switch {
	case unresolved:
		return "its name does not resolve"
	case badCertificate:
		return "its TLS certificate is not trusted"
	case errors.Is(err, syscall.ECONNREFUSED):
		return "it refused the connection"
	case isNet && netErr.Timeout():
		return "it did not answer in time"
	}
	return "the connection failed"
}
