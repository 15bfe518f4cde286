package upstream

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// trust is how a server's certificate is checked. Connections are pooled by it, so
// that one which passed a looser check is never used under a stricter.
type trust struct{ authorities, spiffeID string }

func (c *Client) transportFor(to Target) *http.Transport {
	switch {
	case to.IsDynamic():
		return c.dynamicTransport(to.Host)
	case to.CACertificates == "":
		return c.servers
	}
	key := trust{to.CACertificates, to.SPIFFEID}
	transport, ok := c.byTrust.Load(key)
	if !ok {
		own := c.servers.Clone()
		key.configure(own.TLSClientConfig)
		transport, _ = c.byTrust.LoadOrStore(key, own)
	}
	return transport.(*http.Transport)
}

func (t trust) configure(config *tls.Config) {
	authorities, _ := policy.ParseCertificates(t.authorities) // with none, nothing is trusted
	config.RootCAs = x509.NewCertPool()
	for _, cert := range authorities {
		config.RootCAs.AddCert(cert)
	}
	if t.spiffeID == "" {
		return
	}
	want, _ := spiffeid.FromString(t.spiffeID)
	config.InsecureSkipVerify = true // an SVID has no host name; this takes the place of that check
	config.VerifyConnection = func(state tls.ConnectionState) error {
		id, _, err := x509svid.Verify(state.PeerCertificates, x509bundle.FromX509Authorities(want.TrustDomain(), authorities))
		if err == nil && id != want {
			err = fmt.Errorf("it is %s, and not %s", id, want)
		}
		if err != nil {
			return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
		}
		return nil
	}
}
