// Package pki reads certificates from files, and checks a peer's against declared authorities.
package pki

import (
	"crypto/x509"
	"fmt"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// Pool is never nil, which would mean the system's roots: with no certificates it trusts nobody.
func Pool(certs []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool
}

// VerifySVID checks that chain is a current X.509 SVID of the workload spiffeID, from
// one of authorities. It returns the paths that lead to them.
func VerifySVID(chain, authorities []*x509.Certificate, spiffeID string) ([][]*x509.Certificate, error) {
	want, err := spiffeid.FromString(spiffeID)
	if err != nil {
		return nil, err
	}
	id, paths, err := x509svid.Verify(chain, x509bundle.FromX509Authorities(want.TrustDomain(), authorities))
	if err != nil {
		return nil, err
	}
	if id != want {
		return nil, fmt.Errorf("it is %s, and not %s", id, want)
	}
	return paths, nil
}
