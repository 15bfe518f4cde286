// Package sealed uses the daemon's secret key to encrypt what is stored, and to authenticate values
// that clients are given and later send back.
package sealed

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/go-json-experiment/json"
	"golang.org/x/crypto/chacha20poly1305"
)

const (
	keyBytes = 32
	tagBytes = 16
	// sealFormat starts every sealed value: XChaCha20-Poly1305, nonce first.
	sealFormat = 1
)

// ErrWrongKey means that a value was sealed under another key or label, or has been changed.
var ErrWrongKey = errors.New("cannot be decrypted with this secret key")

// Key is the secret key, and during a rotation the old one too. Values open
// under either. The store records which one seals: see [Key.Follow].
type Key struct {
	all    []*subkeys // the newest first
	active atomic.Pointer[subkeys]
	// unclaimed is set while the store does not say which key it has.
	unclaimed atomic.Bool
}

// subkeys has a key for each use of one secret key.
type subkeys struct {
	aead   cipher.AEAD
	tagKey []byte
}

// Generate returns a new key in the form that [Parse] reads.
func Generate() string {
	key := make([]byte, keyBytes)
	_, _ = rand.Read(key) // never fails
	return base64.StdEncoding.EncodeToString(key)
}

// Parse reads a key, and any old ones: each 32 bytes in base64.
func Parse(encoded string, old ...string) (*Key, error) {
	k := new(Key)
	for _, encoded := range append([]string{encoded}, old...) {
		encoded = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(strings.TrimSpace(encoded), "="))
		master, err := base64.RawStdEncoding.DecodeString(encoded)
		if err != nil || len(master) != keyBytes {
			return nil, errors.New("a secret key must be 32 bytes in base64: make one with `openssl rand -base64 32`")
		}
		derived, err := hkdf.Key(sha256.New, master, nil, "mcpgate seal and tag", 2*keyBytes)
		if err != nil {
			return nil, err
		}
		aead, err := chacha20poly1305.NewX(derived[:keyBytes])
		if err != nil {
			return nil, err
		}
		k.all = append(k.all, &subkeys{aead, derived[keyBytes:]})
	}
	k.active.Store(k.all[0])
	return k, nil
}

// Seal encrypts v as JSON. It opens only with the same label, which is the associated data, so that a
// sealed value cannot be moved to another record.
func (k *Key) Seal(label string, v any) ([]byte, error) {
	plain, err := json.Marshal(v)
	if err != nil {
		return nil, fmt.Errorf("%s cannot be encoded", label) // err could quote the value
	}
	return k.active.Load().seal(label, plain), nil
}

func (s *subkeys) seal(label string, plain []byte) []byte {
	sealed := make([]byte, 1+s.aead.NonceSize())
	sealed[0] = sealFormat
	_, _ = rand.Read(sealed[1:])
	return s.aead.Seal(sealed, sealed[1:], plain, []byte(label))
}

// Open decrypts what [Key.Seal] returned into v.
func (k *Key) Open(label string, sealed []byte, v any) error {
	if plain, by := k.open(label, sealed); by == nil || json.Unmarshal(plain, v) != nil {
		return fmt.Errorf("%s %w", label, ErrWrongKey)
	}
	return nil
}

// open also returns the key that opened the value, or nil.
func (k *Key) open(label string, sealed []byte) ([]byte, *subkeys) {
	for _, s := range k.all {
		if body := 1 + s.aead.NonceSize(); len(sealed) > body && sealed[0] == sealFormat {
			if plain, err := s.aead.Open(nil, sealed[1:body], sealed[body:], []byte(label)); err == nil {
				return plain, s
			}
		}
	}
	return nil, nil
}

// Tag returns a URL-safe MAC of the parts. The first should name the purpose.
func (k *Key) Tag(parts ...string) string { return k.active.Load().tag(parts) }

func (s *subkeys) tag(parts []string) string {
	message := make([]byte, 0, 256)
	for _, part := range parts {
		message = append(binary.AppendUvarint(message, uint64(len(part))), part...)
	}
	mac := hmac.New(sha256.New, s.tagKey)
	mac.Write(message)
	return base64.RawURLEncoding.EncodeToString(mac.Sum(message[:0])[:tagBytes])
}

// HasTag reports, in constant time, whether tag is the [Key.Tag] of the parts.
func (k *Key) HasTag(tag string, parts ...string) bool {
	return slices.ContainsFunc(k.all, func(s *subkeys) bool { return hmac.Equal([]byte(tag), []byte(s.tag(parts))) })
}
