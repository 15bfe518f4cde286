// Package secret puts the daemon's one secret key to its uses: encrypting what
// is stored, and marking values that the daemon hands out and takes back.
package secret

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
	"strings"

	"github.com/go-json-experiment/json"
	"golang.org/x/crypto/chacha20poly1305"
)

const (
	keyBytes = 32
	tagBytes = 16
	// sealFormat starts every sealed value: XChaCha20-Poly1305, nonce first.
	sealFormat = 1
)

// ErrWrongKey means that a value was sealed under another key or for another
// place, or has been changed.
var ErrWrongKey = errors.New("cannot be decrypted with this secret key")

// Key is the secret key. Each use has a subkey of its own.
type Key struct {
	aead   cipher.AEAD
	tagKey []byte
}

// Generate returns a new key in the form that [Parse] reads.
func Generate() string {
	key := make([]byte, keyBytes)
	_, _ = rand.Read(key) // never fails
	return base64.StdEncoding.EncodeToString(key)
}

// Parse reads 32 bytes in base64.
func Parse(encoded string) (*Key, error) {
	encoded = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(strings.TrimSpace(encoded), "="))
	master, err := base64.RawStdEncoding.DecodeString(encoded)
	if err != nil || len(master) != keyBytes {
		return nil, errors.New("the secret key must be 32 bytes in base64: make one with `openssl rand -base64 32`")
	}
	subkeys, err := hkdf.Key(sha256.New, master, nil, "mcpgate seal and tag", 2*keyBytes)
	if err != nil {
		return nil, err
	}
	aead, err := chacha20poly1305.NewX(subkeys[:keyBytes])
	return &Key{aead: aead, tagKey: subkeys[keyBytes:]}, err
}

// Seal encrypts v as JSON. It opens only with the same place, so that a sealed
// value cannot be moved to another record.
func (k *Key) Seal(place string, v any) ([]byte, error) {
	plain, err := json.Marshal(v)
	if err != nil {
		return nil, fmt.Errorf("%s cannot be encoded", place) // err could quote the value
	}
	sealed := make([]byte, 1+k.aead.NonceSize())
	sealed[0] = sealFormat
	_, _ = rand.Read(sealed[1:])
	return k.aead.Seal(sealed, sealed[1:], plain, []byte(place)), nil
}

// Open decrypts what [Key.Seal] returned into v.
func (k *Key) Open(place string, sealed []byte, v any) error {
	if body := 1 + k.aead.NonceSize(); len(sealed) > body && sealed[0] == sealFormat {
		plain, err := k.aead.Open(nil, sealed[1:body], sealed[body:], []byte(place))
		if err == nil && json.Unmarshal(plain, v) == nil {
			return nil
		}
	}
	return fmt.Errorf("%s %w", place, ErrWrongKey)
}

// Tag returns a URL-safe MAC of the parts. The first should name the purpose.
func (k *Key) Tag(parts ...string) string {
	message := make([]byte, 0, 256)
	for _, part := range parts {
		message = append(binary.AppendUvarint(message, uint64(len(part))), part...)
	}
	mac := hmac.New(sha256.New, k.tagKey)
	mac.Write(message)
	return base64.RawURLEncoding.EncodeToString(mac.Sum(message[:0])[:tagBytes])
}

// HasTag reports, in constant time, whether tag is the [Key.Tag] of the parts.
func (k *Key) HasTag(tag string, parts ...string) bool {
	return hmac.Equal([]byte(tag), []byte(k.Tag(parts...)))
}
