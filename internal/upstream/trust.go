package upstream

import (
	"crypto/tls"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/pki"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/pool"
)

// trust is how a server's certificate is checked. Connections are pooled by it, so
// that one which passed a looser check is never used under a stricter.
type trust struct{ authorities, spiffeID string }

func (c *Client) poolFor(to Target) *pool.Pool {
	switch {
	case to.IsDynamic():
		return c.dynamicPool(to.Host)
	case to.CACertificates == "":
		return c.servers
	}
	key := trust{to.CACertificates, to.SPIFFEID}
	own, ok := c.byTrust.Load(key)
	if !ok {
		transport := c.serverTransport()
		key.configure(transport.TLSClientConfig)
		own, _ = c.byTrust.LoadOrStore(key, pool.New(transport))
	}
	return own.(*pool.Pool)
}

func (t trust) configure(config *tls.Config) {
	authorities, _ := model.ParseCertificates(t.authorities) // with none, nothing is trusted
	config.RootCAs = pki.Pool(authorities)
	if t.spiffeID == "" {
		return
	}
	config.InsecureSkipVerify = true // an SVID has no host name; this takes the place of that check
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if _, err := pki.VerifySVID(state.PeerCertificates, authorities, t.spiffeID); err != nil {
			return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
		}
		return nil
	}
}
