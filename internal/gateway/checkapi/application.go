package checkapi

import (
	"crypto/sha256"
	"crypto/x509"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/memo"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/pki"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// applications remembers the chains that have been verified, until their first certificate expires.
type applications struct{ verified memo.Map[claim, struct{}] }

// claim is all that a verification depends on but the time. A change of policy
// gives another key, so the cache never has to be cleared.
type claim struct {
	authorities, spiffeID, hostname string
	chain                           [sha256.Size]byte
}

// isServer reports whether a client's chain is the declared server's own: from its
// ca_certificates, and with its spiffe_id or else the host name in its url.
func (a *applications) isServer(srv *model.Server, hostname string, chain []*x509.Certificate) bool {
	if srv.CACertificates == "" || len(chain) == 0 {
		return false
	}
	c, sum := claim{authorities: srv.CACertificates, spiffeID: srv.SPIFFEID, hostname: hostname}, sha256.New()
	for _, cert := range chain {
		sum.Write(cert.Raw) // DER has its own length, so no separator is needed
	}
	sum.Sum(c.chain[:0])
	if _, ok := a.verified.Get(c); ok {
		return true
	}
	paths, err := c.verify(chain)
	if err != nil {
		return false
	}
	a.verified.Put(c, struct{}{}, firstExpiry(paths[0]))
	return true
}

func (c claim) verify(chain []*x509.Certificate) (paths [][]*x509.Certificate, err error) {
	authorities, err := model.ParseCertificates(c.authorities)
	if err != nil {
		return nil, err
	}
	if c.spiffeID != "" {
		return pki.VerifySVID(chain, authorities, c.spiffeID)
	}
	return chain[0].Verify(x509.VerifyOptions{
		DNSName: c.hostname, Roots: pki.Pool(authorities), Intermediates: pki.Pool(chain[1:]), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
}

func firstExpiry(path []*x509.Certificate) time.Time {
	first := path[0].NotAfter
	for _, cert := range path[1:] {
		if cert.NotAfter.Before(first) {
			first = cert.NotAfter
		}
	}
	return first
}
