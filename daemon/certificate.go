package daemon

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/pki"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
)

// certificate is a key pair that follows its files, so that a renewal needs no restart.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	pair    *tls.Certificate
	certPEM []byte
	checked time.Time
}

func (c *certificate) load() error {
	c.checked = time.Now()
	certPEM, err := textfile.ReadSmall(c.certFile)
	if err != nil || c.pair != nil && bytes.Equal(certPEM, c.certPEM) {
		return err
	}
	pair, err := pki.ReadKeyPair(c.certFile, c.keyFile)
	if err != nil {
		return err
	}
	c.pair, c.certPEM = pair, certPEM
	return nil
}

func (c *certificate) current() *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) > time.Second {
		if err := c.load(); err != nil {
			c.log.Warn("keeping the old TLS certificate", "error", err)
		}
	}
	return c.pair
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current(), nil }

// upstreamCertificate returns nil if the daemon has none to present.
func (d *Daemon) upstreamCertificate() (func() *tls.Certificate, error) {
	if d.cfg.UpstreamTLSCert == "" {
		return nil, nil
	}
	cert := &certificate{certFile: d.cfg.UpstreamTLSCert, keyFile: d.cfg.UpstreamTLSKey, log: d.log}
	if err := cert.load(); err != nil {
		return nil, fmt.Errorf("--upstream-tls-cert: %w", err)
	}
	return cert.current, nil
}
