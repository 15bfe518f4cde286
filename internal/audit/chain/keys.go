package chain

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
)

// ReadPrivateKey reads a PEM file as "openssl genpkey -algorithm ed25519" writes it.
func ReadPrivateKey(path string) (ed25519.PrivateKey, error) {
	data, err := textfile.ReadSmall(path)
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(data); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s holds no Ed25519 private key in PEM: make one with openssl genpkey -algorithm ed25519", path)
}

// ReadOrMakePrivateKey makes the key's file if there is none.
func ReadOrMakePrivateKey(path string) (ed25519.PrivateKey, error) {
	key, err := ReadPrivateKey(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	_, key, err = ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return key, Replace(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

// Keys are public keys whose checkpoints are trusted.
type Keys []ed25519.PublicKey

// Has reports whether a key is among them.
func (k Keys) Has(key []byte) bool {
	return slices.ContainsFunc(k, func(known ed25519.PublicKey) bool { return bytes.Equal(known, key) })
}

// PEM returns the keys as [ReadKeys] reads them.
func (k Keys) PEM() (data []byte) {
	for _, key := range k {
		der, _ := x509.MarshalPKIXPublicKey(key) // fails only for a type that it does not know
		data = append(data, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})...)
	}
	return data
}

// ReadKeys reads a PEM file of one or more public keys, up to 1 MiB.
func ReadKeys(path string) (keys Keys, err error) {
	data, err := textfile.ReadSmall(path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		if key, ok := parsed.(ed25519.PublicKey); ok {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s holds no Ed25519 public key in PEM: mcpgate audit key prints it", path)
	}
	return keys, nil
}

// AddKey makes sure that a file of public keys has this one.
func AddKey(path string, key ed25519.PublicKey) error {
	if keys, _ := ReadKeys(path); keys.Has(key) {
		return nil
	}
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if len(data) > 0 && !bytes.HasSuffix(data, []byte("\n")) {
		data = append(data, '\n')
	}
	return Replace(path, append(data, Keys{key}.PEM()...))
}
