package token

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// keyRing is a host's signing keys, newest first. It is stored sealed.
type keyRing struct {
	host           string
	createRevision uint64
	keys           []signingKey
	// generation is the service's when the ring was read. If they differ, the ring is stale.
	generation uint64
}

type signingKey struct {
	ID        string    `json:"id"`
	CreatedAt time.Time `json:"created_at"`
	// Scalar is the P-256 private key, as in SEC 1, section 2.3.6.
	Scalar []byte `json:"scalar"`

	private *ecdsa.PrivateKey
}

// current reports whether a ring is the one that a host uses now.
func (s *Service) current(r *keyRing, host *policy.HostPolicy) bool {
	return r != nil && r.host == host.Name && r.createRevision == host.CreateRevision && r.generation == s.generation.Load()
}

const ringName = "keys/"

func ringKey(host *policy.HostPolicy) string {
	return store.StateKey(host.Ref().Path(), ringName+strconv.FormatUint(host.CreateRevision, 10))
}

// follow invalidates every cached ring when any stored one changes, which is rare.
func (s *Service) follow(entries []store.Entry, whole bool) error {
	if whole || slices.ContainsFunc(entries, func(e store.Entry) bool { return strings.Contains(e.Key, "/"+ringName) }) {
		s.generation.Add(1)
	}
	return nil
}

func newSigningKey() (signingKey, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return signingKey{}, err
	}
	scalar, err := private.Bytes()
	return signingKey{ID: rand.Text(), CreatedAt: time.Now().UTC(), Scalar: scalar}, err
}

// ring returns a host's keys, and makes the first if need be.
func (s *Service) ring(ctx context.Context, host *policy.HostPolicy) (*keyRing, error) {
	s.ringMu.Lock()
	defer s.ringMu.Unlock()
	if ring := s.rings[host.Name]; s.current(ring, host) {
		return ring, nil
	}
	ring := &keyRing{host: host.Name, createRevision: host.CreateRevision, generation: s.generation.Load()}
	err := s.key.Load(ctx, s.store, ringKey(host), &ring.keys)
	if errors.Is(err, store.ErrNotFound) {
		ring.keys, err = s.editRing(ctx, host, renewed)
	}
	for i := 0; i < len(ring.keys) && err == nil; i++ {
		ring.keys[i].private, err = ecdsa.ParseRawPrivateKey(elliptic.P256(), ring.keys[i].Scalar)
	}
	if err != nil {
		return nil, err
	}
	s.rings[host.Name] = ring
	return ring, nil
}

// editRing replaces a host's stored keys with what edit makes of them.
func (s *Service) editRing(ctx context.Context, host *policy.HostPolicy, edit func([]signingKey) ([]signingKey, error)) (keys []signingKey, err error) {
	err = s.store.Update(ctx, func(tx store.Tx) error {
		err := s.key.Get(tx, ringKey(host), &keys)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		keys, err = edit(keys)
		if err != nil {
			return err
		}
		return s.key.Put(tx, ringKey(host), keys, store.Forever)
	})
	return keys, err
}
