package model

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
)

const (
	// maxKeyText limits keys and certificates that are given as text.
	maxKeyText = 64 << 10
	minRSABits = 2048
)

// eachPEM calls fn with every block, all of which must be of one type. Its errors
// quote nothing, since the text may be a private key that was pasted by mistake.
func eachPEM(text, blockType string, fn func(der []byte) error) error {
	if len(text) > maxKeyText {
		return fmt.Errorf("is longer than the limit of %d bytes", maxKeyText)
	}
	if strings.Contains(text, "PRIVATE KEY") {
		return errors.New("holds a private key, which must not be in Terraform: replace that key, and give only the public part")
	}
	n := 0
	for block, rest := pem.Decode([]byte(strings.TrimPrefix(text, "\uFEFF"))); block != nil; block, rest = pem.Decode(rest) {
		n++
		if block.Type != blockType {
			return fmt.Errorf("block %d is not a %s", n, blockType)
		}
		if err := fn(block.Bytes); err != nil {
			return fmt.Errorf("block %d: %w", n, err)
		}
	}
	if n == 0 || n != strings.Count(text, "-----BEGIN") {
		return fmt.Errorf("is not PEM: each block starts with -----BEGIN %s----- on a line of its own, with no indent", blockType)
	}
	return nil
}

// ParsePublicKeys reads one or more PEM public keys.
func ParsePublicKeys(text string) (keys []crypto.PublicKey, err error) {
	err = eachPEM(text, "PUBLIC KEY", func(der []byte) error {
		key, err := x509.ParsePKIXPublicKey(der)
		keys = append(keys, key)
		if err != nil || !IsSigningKey(key) {
			return fmt.Errorf("use an ECDSA or Ed25519 key, or RSA of at least %d bits", minRSABits)
		}
		return nil
	})
	return keys, err
}

// IsSigningKey reports whether a key is public, and strong enough to rely on.
func IsSigningKey(key any) bool {
	switch k := key.(type) {
	case *rsa.PublicKey:
		return k.N.BitLen() >= minRSABits && k.N.BitLen() <= 4*minRSABits
	case *ecdsa.PublicKey:
		return k.Params().BitSize >= 256
	case ed25519.PublicKey:
		return true
	}
	return false
}

// ParseCertificates reads one or more PEM certificates.
func ParseCertificates(text string) (certs []*x509.Certificate, err error) {
	err = eachPEM(text, "CERTIFICATE", func(der []byte) error {
		cert, err := x509.ParseCertificate(der)
		certs = append(certs, cert)
		return err
	})
	return certs, err
}

func checkCertificates(text string) error {
	_, err := ParseCertificates(text)
	return err
}

// ParseKeySet reads the public keys of a JWK set or a SPIFFE bundle, and skips any others.
func ParseKeySet(data []byte) (keys []jose.JSONWebKey) {
	var set struct {
		Keys []jsontext.Value `json:"keys"`
	}
	_ = json.Unmarshal(bytes.TrimPrefix(data, []byte("\uFEFF")), &set) // then there are no keys
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && IsSigningKey(key.Key) && key.Use != "enc" {
			keys = append(keys, key)
		}
	}
	return keys
}

var privateMember = regexp.MustCompile(`"[dk]"\s*:`)

func checkKeySet(text string) error {
	switch {
	case privateMember.MatchString(text):
		return errors.New("holds a private or secret key, which must not be in Terraform: replace that key, and give only the public part")
	case len(text) > maxKeyText || ParseKeySet([]byte(text)) == nil:
		return fmt.Errorf(`is not a JWK set, {"keys": [...]}, with a usable public key, of at most %d bytes`, maxKeyText)
	}
	return nil
}

func checkSPIFFEID(s string) error {
	if id, err := spiffeid.FromString(s); err != nil || id.Path() == "" || len(s) > MaxTextLength {
		return fmt.Errorf("%.80q is not a workload's SPIFFE ID: write it like spiffe://example.com/billing", s)
	}
	return nil
}
