package pki

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
)

// ReadKeyPair reads a certificate chain and its key. Its errors quote neither.
func ReadKeyPair(certFile, keyFile string) (*tls.Certificate, error) {
	chain, err := textfile.ReadSmall(certFile)
	if err != nil {
		return nil, fmt.Errorf("cannot read the certificate: %w", err)
	}
	key, err := textfile.ReadSmall(keyFile)
	if err != nil {
		return nil, fmt.Errorf("cannot read the key: %w", err)
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s must be a PEM certificate and its unencrypted key: %w", certFile, keyFile, err)
	}
	return &pair, nil
}

// ReadAuthorities adds the certificates in a file to pool. There must be at least one.
func ReadAuthorities(pool *x509.CertPool, file string) error {
	text, err := textfile.ReadSmall(file)
	if err != nil {
		return fmt.Errorf("cannot read the certificates: %w", err)
	}
	if !pool.AppendCertsFromPEM(text) {
		return fmt.Errorf("%s holds no PEM certificate", file)
	}
	return nil
}
