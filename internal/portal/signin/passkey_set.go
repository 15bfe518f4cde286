package signin

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	// vouchLife is how long a passkey works after a sign-in at the provider that
	// it stands for. The gateway does not learn when someone leaves there.
	vouchLife = 30 * model.Day
	// keyringLife is how long passkeys are kept unused.
	keyringLife = 365 * model.Day
)

// passkey stands for the sign-in during which it was enrolled.
type passkey struct {
	Credential webauthn.Credential `json:"credential"`
	Label      string              `json:"label"`
	// Person has the groups of their latest sign-in in the same way.
	Person policy.Person     `json:"person"`
	Under  policy.PasskeyUse `json:"under"`
	// UserCreateRevision is that of the user with the address, if there was one.
	UserCreateRevision uint64    `json:"user_born,omitzero"`
	CreatedAt          time.Time `json:"created_at"`
	UsedAt             time.Time `json:"used_at,omitzero"`
}

// stands reports whether all that the passkey rests on is still there.
func (k *passkey) stands(host *policy.HostPolicy) bool {
	under := host.Provider(k.Under.Provider)
	return under.Object != nil && under.CreateRevision == k.Under.CreateRevision && host.Recognises(&k.Person) &&
		(k.UserCreateRevision == 0 || k.UserCreateRevision == host.User(k.Person.Email).CreateRevision)
}

// keyring is one person's passkeys on a host. It is a [webauthn.User].
type keyring struct {
	Email string `json:"email"`
	// Handle is random, and is what an authenticator names the person by.
	Handle []byte     `json:"handle"`
	Keys   []*passkey `json:"keys"`
	// Vouched is the time of the latest sign-in at each provider.
	Vouched map[string]time.Time `json:"vouched"`
}

func (k *keyring) WebAuthnID() []byte          { return k.Handle }
func (k *keyring) WebAuthnName() string        { return k.Email }
func (k *keyring) WebAuthnDisplayName() string { return k.Email }

func (k *keyring) WebAuthnCredentials() (credentials []webauthn.Credential) {
	for _, key := range k.Keys {
		credentials = append(credentials, key.Credential)
	}
	return credentials
}

func (k *keyring) find(id []byte) *passkey {
	for _, key := range k.Keys {
		if bytes.Equal(key.Credential.ID, id) {
			return key
		}
	}
	return nil
}

// lapsed reports whether a passkey waits for a sign-in at its provider.
func (k *keyring) lapsed(key *passkey, now time.Time) bool {
	return key.Person.Provider != "" && now.Sub(k.Vouched[key.Person.Provider]) > vouchLife
}

// keyringKey is under the user's path whether or not one is declared, so that
// deleting a user deletes it.
func keyringKey(host, email string) string {
	return store.StateKey(model.KindUser.Ref(host, model.FoldEmail(email)).Path(), "passkeys")
}

func ownerKey(r *web.Request, handle []byte) string {
	return r.StateKey("passkey-owners/" + store.Digest(string(handle)))
}

// readKeyring returns the passkeys that still stand. Handle is nil if the person has no keyring.
func (s *Service) readKeyring(r *web.Request, reader store.Reader, email string) (*keyring, error) {
	ring := &keyring{Email: email, Vouched: map[string]time.Time{}}
	if err := s.site.Key.Get(reader, keyringKey(r.Tenant.Name, email), ring); err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	ring.Keys = slices.DeleteFunc(ring.Keys, func(key *passkey) bool { return !key.stands(r.Tenant) })
	return ring, nil
}

func (s *Service) loadKeyring(r *web.Request, email string) (ring *keyring, err error) {
	err = s.site.Store.View(r.Context(), func(reader store.Reader) error {
		ring, err = s.readKeyring(r, reader, email)
		return err
	})
	return ring, err
}

// editKeyring changes a keyring. It writes none that has no handle.
func (s *Service) editKeyring(r *web.Request, tx store.Tx, email string, edit func(*keyring) error) error {
	ring, err := s.readKeyring(r, tx, email)
	if err != nil {
		return err
	}
	if err := edit(ring); err != nil || len(ring.Handle) == 0 {
		return err
	}
	until := time.Now().Add(keyringLife)
	return errors.Join(s.site.Key.Put(tx, keyringKey(r.Tenant.Name, email), ring, until), s.site.Key.Put(tx, ownerKey(r, ring.Handle), email, until))
}

// renewPasskeys notes a sign-in at a provider, with its groups.
func (s *Service) renewPasskeys(r *web.Request, tx store.Tx, person policy.Person) error {
	return s.editKeyring(r, tx, person.Email, func(ring *keyring) error {
		ring.Vouched[person.Provider] = s.site.Now()
		for _, key := range ring.Keys {
			if key.Person.Provider == person.Provider {
				key.Person.Groups = person.Groups
			}
		}
		return nil
	})
}

// dropPasskeys removes those that stand for a sign-in which has just been refused.
func (s *Service) dropPasskeys(r *web.Request, person policy.Person) error {
	if person.Email == "" {
		return nil
	}
	return s.site.Store.Update(r.Context(), func(tx store.Tx) error {
		return s.editKeyring(r, tx, person.Email, func(ring *keyring) error {
			ring.Keys = slices.DeleteFunc(ring.Keys, func(key *passkey) bool { return key.Person.Provider == person.Provider })
			return nil
		})
	})
}
