package checkapi

import (
	"crypto/x509"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// isApplication reports whether a client's chain is the declared server's own: from
// its ca_certificates, and with its spiffe_id or else the host name in its url.
func isApplication(srv *policy.Server, hostname string, chain []*x509.Certificate) bool {
	authorities, err := policy.ParseCertificates(srv.CACertificates)
	if err != nil || len(chain) == 0 {
		return false
	}
	if srv.SPIFFEID != "" {
		want, _ := spiffeid.FromString(srv.SPIFFEID) // it was validated
		id, _, err := x509svid.Verify(chain, x509bundle.FromX509Authorities(want.TrustDomain(), authorities))
		return err == nil && id == want
	}
	_, err = chain[0].Verify(x509.VerifyOptions{
		DNSName: hostname, Roots: poolOf(authorities), Intermediates: poolOf(chain[1:]), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	return err == nil
}

func poolOf(certs []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool
}
