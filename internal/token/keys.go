package token

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// keyRing is a host's signing keys, newest first. It is stored sealed.
type keyRing struct {
	host string
	born uint64
	keys []signingKey
	// replaced is set once the host has another ring.
	replaced atomic.Bool
}

type signingKey struct {
	ID        string    `json:"id"`
	CreatedAt time.Time `json:"created_at"`
	// Scalar is the P-256 private key, as in SEC 1, section 2.3.6.
	Scalar []byte `json:"scalar"`

	private *ecdsa.PrivateKey
}

// current reports whether this is the ring that a host uses now.
func (r *keyRing) current(host *policy.HostPolicy) bool {
	return r != nil && r.host == host.Name && r.born == host.Born && !r.replaced.Load()
}

func newSigningKey() (signingKey, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return signingKey{}, err
	}
	scalar, err := private.Bytes()
	return signingKey{ID: rand.Text(), CreatedAt: time.Now().UTC(), Scalar: scalar}, err
}

func (s *Service) ring(ctx context.Context, host *policy.HostPolicy) (*keyRing, error) {
	s.ringMu.Lock()
	defer s.ringMu.Unlock()
	if ring := s.rings[host.Name]; ring.current(host) {
		return ring, nil
	}
	return s.editRing(ctx, host, func(keys []signingKey) ([]signingKey, error) {
		if len(keys) > 0 {
			return keys, nil
		}
		key, err := newSigningKey()
		return []signingKey{key}, err
	})
}

// editRing replaces a host's stored keys with what edit makes of them. The
// caller holds ringMu.
func (s *Service) editRing(ctx context.Context, host *policy.HostPolicy, edit func([]signingKey) ([]signingKey, error)) (*keyRing, error) {
	ring := &keyRing{host: host.Name, born: host.Born}
	place := store.StateKey(host.Ref().Path(), "keys/"+strconv.FormatUint(host.Born, 10))
	err := s.store.Update(ctx, func(tx store.Tx) error {
		err := s.key.Get(tx, place, &ring.keys)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		if ring.keys, err = edit(ring.keys); err != nil {
			return err
		}
		return s.key.Put(tx, place, ring.keys, store.Forever)
	})
	for i := 0; i < len(ring.keys) && err == nil; i++ {
		ring.keys[i].private, err = ecdsa.ParseRawPrivateKey(elliptic.P256(), ring.keys[i].Scalar)
	}
	if err != nil {
		return nil, err
	}
	if old := s.rings[host.Name]; old != nil {
		old.replaced.Store(true)
	}
	s.rings[host.Name] = ring
	return ring, nil
}
