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
	// maxProviderSignInAge is how long a passkey works after a sign-in at the provider under which it was
	// enrolled. The gateway is not told when that provider removes a person.
	maxProviderSignInAge = 30 * model.Day
	// passkeySetTTL is how long passkeys are kept unused.
	passkeySetTTL = 365 * model.Day
)

// passkey repeats the sign-in during which it was enrolled: it gives the same person, from the same provider.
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

// isValid reports whether the passkey's provider and user are still the ones that it was enrolled under.
func (k *passkey) isValid(host *policy.HostPolicy) bool {
	under := host.Provider(k.Under.Provider)
	return under.Object != nil && under.CreateRevision == k.Under.CreateRevision && host.Recognises(&k.Person) &&
		(k.UserCreateRevision == 0 || k.UserCreateRevision == host.User(k.Person.Email).CreateRevision)
}

// passkeySet is one person's passkeys on a host. It is a [webauthn.User].
type passkeySet struct {
	Email string `json:"email"`
	// Handle is random, and is what an authenticator names the person by.
	Handle []byte     `json:"handle"`
	Keys   []*passkey `json:"keys"`
	// ProviderSignIns is the time of the latest sign-in at each provider.
	ProviderSignIns map[string]time.Time `json:"vouched"`
}

func (k *passkeySet) WebAuthnID() []byte          { return k.Handle }
func (k *passkeySet) WebAuthnName() string        { return k.Email }
func (k *passkeySet) WebAuthnDisplayName() string { return k.Email }

func (k *passkeySet) WebAuthnCredentials() (credentials []webauthn.Credential) {
	for _, key := range k.Keys {
		credentials = append(credentials, key.Credential)
	}
	return credentials
}

func (k *passkeySet) find(id []byte) *passkey {
	for _, key := range k.Keys {
		if bytes.Equal(key.Credential.ID, id) {
			return key
		}
	}
	return nil
}

// lapsed reports whether a passkey waits for a sign-in at its provider.
func (k *passkeySet) lapsed(key *passkey, now time.Time) bool {
	return key.Person.Provider != "" && now.Sub(k.ProviderSignIns[key.Person.Provider]) > maxProviderSignInAge
}

// passkeySetKey is under the user's path whether or not one is declared, so that
// deleting a user deletes it.
func passkeySetKey(host, email string) string {
	return store.StateKey(model.KindUser.Ref(host, model.FoldEmail(email)).Path(), "passkeys")
}

func ownerKey(r *web.Request, handle []byte) string {
	return r.StateKey("passkey-owners/" + store.Digest(string(handle)))
}

// readPasskeys returns the passkeys that are still valid. Handle is nil if the person has never had one.
func (s *Service) readPasskeys(r *web.Request, reader store.Reader, email string) (*passkeySet, error) {
	passkeys := &passkeySet{Email: email, ProviderSignIns: map[string]time.Time{}}
	if err := s.site.Key.Get(reader, passkeySetKey(r.Tenant.Name, email), passkeys); err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	passkeys.Keys = slices.DeleteFunc(passkeys.Keys, func(key *passkey) bool { return !key.isValid(r.Tenant) })
	return passkeys, nil
}

func (s *Service) loadPasskeys(r *web.Request, email string) (passkeys *passkeySet, err error) {
	err = s.site.Store.View(r.Context(), func(reader store.Reader) error {
		passkeys, err = s.readPasskeys(r, reader, email)
		return err
	})
	return passkeys, err
}

// editPasskeys changes a person's passkeys. It stores nothing for a person who has no handle.
func (s *Service) editPasskeys(r *web.Request, tx store.Tx, email string, edit func(*passkeySet) error) error {
	passkeys, err := s.readPasskeys(r, tx, email)
	if err != nil {
		return err
	}
	if err := edit(passkeys); err != nil || len(passkeys.Handle) == 0 {
		return err
	}
	until := time.Now().Add(passkeySetTTL)
	return errors.Join(s.site.Key.Put(tx, passkeySetKey(r.Tenant.Name, email), passkeys, until), s.site.Key.Put(tx, ownerKey(r, passkeys.Handle), email, until))
}

// renewPasskeys notes a sign-in at a provider, with its groups.
func (s *Service) renewPasskeys(r *web.Request, tx store.Tx, person policy.Person) error {
	return s.editPasskeys(r, tx, person.Email, func(passkeys *passkeySet) error {
		passkeys.ProviderSignIns[person.Provider] = s.site.Now()
		for _, key := range passkeys.Keys {
			if key.Person.Provider == person.Provider {
				key.Person.Groups = person.Groups
			}
		}
		return nil
	})
}

// dropPasskeys removes the passkeys that were enrolled under a provider which has just refused the person.
func (s *Service) dropPasskeys(r *web.Request, person policy.Person) error {
	if person.Email == "" {
		return nil
	}
	return s.site.Store.Update(r.Context(), func(tx store.Tx) error {
		return s.editPasskeys(r, tx, person.Email, func(passkeys *passkeySet) error {
			passkeys.Keys = slices.DeleteFunc(passkeys.Keys, func(key *passkey) bool { return key.Person.Provider == person.Provider })
			return nil
		})
	})
}
