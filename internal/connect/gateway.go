package connect

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"syscall"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/pki"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// stepTimeout bounds a request that does no long work.
const stepTimeout = 30 * time.Second

// gateway holds the connections to a gateway. Only the renewal of a token changes
// it, and renewals run one at a time.
type gateway struct {
	Config
	logger
	endpoint *url.URL
	roots    *x509.CertPool

	// transport presents certificate, which may be nil.
	transport   *http.Transport
	certificate *tls.Certificate
	discovered  *serverMetadata
}

func newGateway(cfg Config, l logger) (g *gateway, err error) {
	g = &gateway{Config: cfg, logger: l}
	g.endpoint, err = parseEndpoint(cfg.URL)
	switch {
	case err != nil:
		return nil, usage.Errorf("%w", err)
	case (cfg.TLSCert == "") != (cfg.TLSKey == ""):
		return nil, usage.Errorf("--tls-cert and --tls-key go together: pass both")
	case cfg.TLSCert != "" && g.endpoint.Scheme != "https":
		return nil, usage.Errorf("--tls-cert needs an https URL")
	}
	if cfg.CAFile != "" {
		g.roots = x509.NewCertPool()
		if err := pki.ReadAuthorities(g.roots, cfg.CAFile); err != nil {
			return nil, fmt.Errorf("--ca-file: %w", err)
		}
	}
	g.transport = g.newTransport(nil)
	return g, g.loadCertificate()
}

func (g *gateway) origin() string { return g.endpoint.Scheme + "://" + g.endpoint.Host }

func (g *gateway) close() { g.transport.CloseIdleConnections() }

func (g *gateway) newTransport(certificate *tls.Certificate) *http.Transport {
	dialer := &net.Dialer{Timeout: stepTimeout}
	t := &http.Transport{
		DialContext:         dialer.DialContext,
		TLSClientConfig:     &tls.Config{RootCAs: g.roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout: stepTimeout,
		// Below what load balancers allow: a call on a connection that has just
		// been closed cannot be sent again.
		IdleConnTimeout:     30 * time.Second,
		MaxIdleConnsPerHost: 16,
		Protocols:           new(http.Protocols),
	}
	// Over HTTP/2, net/http repeats a POST that the server reset after reading it.
	t.Protocols.SetHTTP1(true)
	if g.endpoint.Scheme == "http" {
		dialer.Control = onlyLoopback
	} else if !model.IsLoopback(g.endpoint.Hostname()) {
		t.Proxy = http.ProxyFromEnvironment
	}
	if certificate != nil {
		// Present it whichever authorities the server asks for: any certificate can bind a token.
		t.TLSClientConfig.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return certificate, nil }
	}
	return t
}

// onlyLoopback holds even where a resolver gives another address for *.localhost.
func onlyLoopback(_, address string, _ syscall.RawConn) error {
	if to, err := netip.ParseAddrPort(address); err != nil || !to.Addr().Unmap().IsLoopback() {
		return errors.New("the name does not lead to this machine: use https")
	}
	return nil
}

// loadCertificate reads the client certificate, and uses new connections if it has changed.
func (g *gateway) loadCertificate() error {
	if g.TLSCert == "" {
		return nil
	}
	pair, err := pki.ReadKeyPair(g.TLSCert, g.TLSKey)
	if err != nil {
		return fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	if g.certificate == nil || !g.certificate.Leaf.Equal(pair.Leaf) {
		g.close()
		g.certificate, g.transport = pair, g.newTransport(pair)
	}
	return nil
}

func (g *gateway) hasSVID() bool {
	return g.certificate != nil && slices.ContainsFunc(g.certificate.Leaf.URIs, func(u *url.URL) bool { return u.Scheme == "spiffe" })
}

// client follows no redirect, so a credential goes only where it is sent.
func (p *prover) client(timeout time.Duration) *http.Client {
	return &http.Client{Transport: p, Timeout: timeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}

// context makes package oauth2 send through the prover.
func (p *prover) context(ctx context.Context) context.Context {
	return context.WithValue(ctx, oauth2.HTTPClient, p.client(stepTimeout))
}

// unreachable words a failure of the network.
func unreachable(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("cannot trust the gateway: %w; for a private authority, pass --ca-file", err)
	}
	return fmt.Errorf("cannot reach the gateway: %w", err)
}
