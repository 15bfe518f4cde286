package token

import (
	"context"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	// signingPeriod is how long a key signs before the next one takes over.
	signingPeriod = 30 * model.Day
	// verifyingPeriod is how long a key still verifies after that: longer than any token lives.
	verifyingPeriod = 2 * model.Day
)

// signingRing returns the host's keys, rotated if the newest is due.
func (s *Service) signingRing(ctx context.Context, host *policy.HostPolicy) (*keyRing, error) {
	ring, err := s.ring(ctx, host)
	if err != nil || !due(ring.keys) && len(unexpired(ring.keys)) == len(ring.keys) {
		return ring, err
	}
	if _, err := s.editRing(ctx, host, renewed); err != nil {
		return nil, err
	}
	return s.ring(ctx, host)
}

// renewed drops the keys that have expired, and adds one if that is due.
func renewed(keys []signingKey) ([]signingKey, error) {
	if due(keys) {
		return rotated(unexpired(keys))
	}
	return unexpired(keys), nil
}

func due(keys []signingKey) bool {
	return len(keys) == 0 || time.Since(keys[0].CreatedAt) >= signingPeriod
}

// unexpired drops the keys that no live token can name. A key retires when the
// one before it in the ring is created.
func unexpired(keys []signingKey) []signingKey {
	for i := 1; i < len(keys); i++ {
		if time.Since(keys[i-1].CreatedAt) > verifyingPeriod {
			return keys[:i]
		}
	}
	return keys
}

func rotated(keys []signingKey) ([]signingKey, error) {
	key, err := newSigningKey()
	return append([]signingKey{key}, keys...), err
}

// Rotate gives a host a new signing key now, and returns its id. With discard,
// the old keys and all the tokens that they signed stop working at once.
func (s *Service) Rotate(ctx context.Context, host *policy.HostPolicy, discard bool) (string, error) {
	keys, err := s.editRing(ctx, host, func(keys []signingKey) ([]signingKey, error) {
		if discard {
			keys = nil
		}
		return rotated(unexpired(keys))
	})
	if err != nil {
		return "", err
	}
	return keys[0].ID, nil
}

// PublicKeys returns the keys that verify a host's tokens.
func (s *Service) PublicKeys(ctx context.Context, host *policy.HostPolicy) (set jose.JSONWebKeySet, err error) {
	ring, err := s.signingRing(ctx, host)
	if err != nil {
		return set, err
	}
	for _, key := range ring.keys {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: &key.private.PublicKey, KeyID: key.ID, Algorithm: string(jose.ES256), Use: "sig"})
	}
	return set, nil
}
