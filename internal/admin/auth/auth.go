// Package auth finds out which administrator holds a credential. An agent's
// token is never valid here, and an admin credential is never valid at the gateway.
package auth

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

const keysPrefix = store.StatePrefix + "api-keys/"

// Errors of declaring and issuing a key.
var (
	ErrTaken    = errors.New("that secret is in use already: give each API key its own")
	ErrDeclared = errors.New("its secret comes from Terraform: change secret_wo, or remove it first")
)

// Service is safe for concurrent use.
type Service struct {
	store    store.Store
	key      *sealed.Key
	registry *registry.Registry
	root     string // the digest of the admin token

	mu      sync.RWMutex
	secrets map[string]storedSecret // by the key's name
}

// storedSecret is what is stored of a key's secret.
type storedSecret struct {
	Digest string `json:"digest"`
	// Declared is set if Terraform gave the secret.
	Declared bool `json:"declared,omitzero"`
}

// Open follows the stored keys. token is the daemon's own admin token.
func Open(ctx context.Context, st store.Store, key *sealed.Key, reg *registry.Registry, token model.Secret) (*Service, error) {
	s := &Service{store: st, key: key, registry: reg, root: store.Digest(string(token)), secrets: map[string]storedSecret{}}
	return s, st.Follow(ctx, store.Follower{Prefix: keysPrefix, Apply: s.follow})
}

// secretKeyOf is where the store keeps an API key's secret.
func secretKeyOf(name string) string {
	return store.StateKey(model.KindAPIKey.Ref(name).Path(), "secret")
}

func (s *Service) follow(entries []store.Entry, whole bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if whole {
		clear(s.secrets)
	}
	for _, e := range entries {
		name, _, _ := strings.Cut(strings.TrimPrefix(e.Key, keysPrefix), "/")
		delete(s.secrets, name)
		var h storedSecret
		if e.Value != nil && s.key.Decode(e, &h) == nil {
			s.secrets[name] = h
		}
	}
	return nil
}

// owner returns the name of the key with a digest, or "".
func (s *Service) owner(digest string) string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for name, h := range s.secrets {
		if subtle.ConstantTimeCompare([]byte(h.Digest), []byte(digest)) == 1 {
			return name
		}
	}
	return ""
}

// Authenticate returns what the holder of an admin token or API key may do now.
func (s *Service) Authenticate(credential string) (rbac.Authority, bool) {
	if sealed, ok := strings.CutPrefix(credential, jobPrefix); ok {
		return s.authenticateJob(sealed)
	}
	return s.AuthenticateDigest(store.Digest(credential))
}

// AuthenticateDigest takes the [store.Digest] of a credential. The console keeps only
// the digest and checks it on each request, so a sign-in ends with its credential.
func (s *Service) AuthenticateDigest(digest string) (rbac.Authority, bool) {
	snapshot := s.registry.Snapshot()
	if subtle.ConstantTimeCompare([]byte(digest), []byte(s.root)) == 1 {
		return rbac.AuthorityOf(snapshot, rbac.Administrator{Root: true}), true
	}
	name := s.owner(digest)
	if e := snapshot.Get(model.KindAPIKey.Ref(name)); name == "" || e == nil || !e.Object.(*model.APIKey).Usable(time.Now()) {
		return rbac.Authority{}, false
	}
	return rbac.AuthorityOf(snapshot, rbac.Administrator{APIKey: name}), true
}

// Declare returns the change to make in the transaction that writes an API key. If
// the key has a secret, its digest is stored. If not, a secret that Terraform gave
// earlier is removed, and one from [Service.Issue] stays. A new key never inherits
// a secret, which a Redis failover may have left behind from a deleted key.
func (s *Service) Declare(k *model.APIKey, isNew bool) func(store.Tx) error {
	name, digest, given := k.Name, store.Digest(string(k.Secret)), k.Secret != ""
	return func(tx store.Tx) error {
		if !given {
			var h storedSecret
			if err := s.key.Get(tx, secretKeyOf(name), &h); errors.Is(err, store.ErrNotFound) || err == nil && !h.Declared && !isNew {
				return nil
			}
			return tx.Delete(secretKeyOf(name))
		}
		if other := s.owner(digest); other != "" && other != name || digest == s.root {
			return ErrTaken
		}
		return s.key.Put(tx, secretKeyOf(name), storedSecret{digest, true}, store.Forever)
	}
}

// Issue gives a key a new secret, which ends the old one. record writes the audit
// record; if it fails, nothing changes.
func (s *Service) Issue(ctx context.Context, name string, record func() error) (model.Secret, error) {
	// Take the registry's lock, so that no write deletes the key or declares its secret meanwhile.
	ctx, unlock, err := s.store.Lock(ctx, "policy")
	if err != nil {
		return "", err
	}
	defer unlock()
	issued := "mcpgate_key_" + rand.Text() + rand.Text()
	return model.Secret(issued), s.store.Update(ctx, func(tx store.Tx) error {
		ref := model.KindAPIKey.Ref(name)
		switch e := s.registry.Snapshot().Get(ref); {
		case e == nil:
			return fmt.Errorf("%s %w: declare it with mcpgate_api_key, and apply", ref, registry.ErrNotFound)
		case e.Object.(*model.APIKey).HasSecret:
			return fmt.Errorf("%s: %w", ref, ErrDeclared)
		}
		if err := s.key.Put(tx, secretKeyOf(name), storedSecret{Digest: store.Digest(issued)}, store.Forever); err != nil {
			return err
		}
		return record()
	})
}
