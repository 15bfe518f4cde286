package signin

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

const (
	passkeysPath = "/passkeys"
	// recent is how long after proving who they are a person can manage passkeys.
	// One that was added without proof would get around every step-up.
	recent         = 5 * time.Minute
	maxPasskeys    = 10
	maxLabelLength = 60
)

var passkeysPage = web.Template(pages, "passkeys.html")

var (
	errNoPasskeys = &web.Problem{Status: http.StatusNotFound, Title: "Passkeys are not set up",
		Message: "An administrator can declare an identity provider of the type passkey for this host."}
	errTooManyPasskeys = &web.Problem{Status: http.StatusConflict, Title: "You have too many passkeys", Back: passkeysPath,
		Message: fmt.Sprintf("The limit is %d. Remove one first.", maxPasskeys)}
	errNotEnrolled = &web.Problem{Status: http.StatusBadRequest, Title: "The passkey was not added", Back: passkeysPath,
		Message: "Your device's answer could not be verified, or you have that passkey already. It must check your fingerprint, face or PIN."}
)

func (k *passkey) id() string { return store.Digest(string(k.Credential.ID)) }

func (s *Service) provedRecently(r *web.Request) bool { return s.site.Now().Sub(r.ProvedAt) <= recent }

func (s *Service) showPasskeys(r *web.Request) error {
	if r.Passkeys().Object == nil {
		return errNoPasskeys
	}
	type row struct {
		ID, Label, Way    string
		CreatedAt, UsedAt time.Time
		Lapsed            bool
	}
	view := struct {
		Keys                []row
		Changed, StepUp     string
		Undated, StepUpOnly bool
		MaxLabel            int
	}{Changed: r.URL.Query().Get("changed"), StepUpOnly: !r.Tenant.AllowsWay(r.Passkeys().Object.Name, r.Person.Email), MaxLabel: maxLabelLength}
	if !s.provedRecently(r) {
		view.StepUp, view.Undated = StepUpURL(passkeysPath), r.ProvedAt.IsZero()
		return r.Render(http.StatusOK, passkeysPage, "Passkeys", view)
	}
	passkeys, err := s.loadPasskeys(r, r.Person.Email)
	if err != nil {
		return err
	}
	for _, key := range passkeys.Keys {
		way := "your password"
		if p := r.Tenant.Provider(key.Person.Provider).Object; p != nil {
			way = displayName(p)
		}
		view.Keys = append(view.Keys, row{key.id(), key.Label, way, key.CreatedAt, key.UsedAt, passkeys.lapsed(key, s.site.Now())})
	}
	return r.Render(http.StatusOK, passkeysPage, "Passkeys", view)
}

func (s *Service) changePasskeys(r *web.Request) error {
	switch declared := r.Passkeys(); {
	case declared.Object == nil:
		return errNoPasskeys
	case !s.provedRecently(r):
		return r.Redirect(passkeysPath)
	case r.PostForm.Has("remove"):
		return s.removePasskey(r, declared)
	case r.PostForm.Has("state"):
		return s.finishEnrolment(r, declared)
	default:
		return s.beginEnrolment(r, declared)
	}
}

func (s *Service) beginEnrolment(r *web.Request, declared declaration) error {
	party, err := relyingParty(r)
	if err != nil {
		return err
	}
	if err := attempts.Take(r.Context(), s.site.Store, pendingLimit(r)); err != nil {
		return err
	}
	passkeys, err := s.loadPasskeys(r, r.Person.Email)
	if err != nil {
		return err
	}
	if len(passkeys.Keys) >= maxPasskeys {
		return errTooManyPasskeys
	}
	if len(passkeys.Handle) == 0 {
		passkeys.Handle = []byte(rand.Text())
	}
	options, session, err := party.BeginRegistration(passkeys, webauthn.WithExclusions(webauthn.Credentials(passkeys.WebAuthnCredentials()).CredentialDescriptors()))
	if err != nil {
		return err
	}
	t := newPending(r, declared)
	t.Ceremony, t.Label = session, cmp.Or(web.Text(maxLabelLength, r.PostForm.Get("label")), "Passkey")
	return s.beginCeremony(r, t, ceremony{Title: "Add a passkey", Action: passkeysPath, Back: passkeysPath, Create: true}, options.Response)
}

func (s *Service) finishEnrolment(r *web.Request, declared declaration) error {
	t, err := s.takePending(r, declared, r.PostForm.Get("state"))
	if err != nil {
		return err
	}
	if t.Label == "" {
		return errExpired
	}
	party, err := relyingParty(r)
	if err != nil {
		return err
	}
	sent, err := protocol.ParseCredentialCreationResponseBytes(sentCredential(r))
	if err != nil {
		return errNotEnrolled
	}
	credential, err := party.CreateCredential(&passkeySet{Handle: t.Ceremony.UserID}, *t.Ceremony, sent)
	if err != nil {
		return errNotEnrolled
	}
	if err := record(r, "passkey.add", t.Provider, r.Person.Email, ""); err != nil {
		return err
	}
	key := &passkey{
		Credential: *credential, Label: t.Label, Under: policy.PasskeyUse{Provider: t.Provider, CreateRevision: t.CreateRevision},
		UserCreateRevision: r.Tenant.User(r.Person.Email).CreateRevision, CreatedAt: s.site.Now(),
	}
	if err := s.site.Store.Update(r.Context(), func(tx store.Tx) error { return s.enrol(r, tx, t.Ceremony.UserID, key) }); err != nil {
		return err
	}
	return r.Redirect(passkeysPath + "?changed=added")
}

// enrol reads the person anew, so that no sign-out or change of groups is missed.
func (s *Service) enrol(r *web.Request, tx store.Tx, handle []byte, key *passkey) error {
	b, err := s.signedIn(r, tx)
	if err != nil {
		return err
	}
	return s.editPasskeys(r, tx, b.Person.Email, func(passkeys *passkeySet) error {
		switch {
		case len(passkeys.Keys) >= maxPasskeys:
			return errTooManyPasskeys
		case len(passkeys.Handle) > 0 && !bytes.Equal(passkeys.Handle, handle), passkeys.find(key.Credential.ID) != nil:
			return errNotEnrolled
		}
		// Enrolling after a sign-in by passkey does not count as a new sign-in at the provider.
		if _, known := passkeys.ProviderSignIns[b.Person.Provider]; !known && b.Person.Passkey.Provider == "" {
			passkeys.ProviderSignIns[b.Person.Provider] = s.site.Now()
		}
		key.Person = b.Person
		key.Person.Passkey = policy.PasskeyUse{}
		passkeys.Handle, passkeys.Keys = handle, append(passkeys.Keys, key)
		return nil
	})
}

// removePasskey also signs the person's other browsers out, since the passkey
// may have been lost along with one.
func (s *Service) removePasskey(r *web.Request, declared declaration) error {
	err := s.site.Store.Update(r.Context(), func(tx store.Tx) error {
		b, err := s.signedIn(r, tx)
		if err != nil {
			return err
		}
		return s.editPasskeys(r, tx, b.Person.Email, func(passkeys *passkeySet) error {
			i := slices.IndexFunc(passkeys.Keys, func(key *passkey) bool { return key.id() == r.PostForm.Get("remove") })
			if i < 0 {
				return &web.Problem{Status: http.StatusNotFound, Title: "No such passkey", Message: "You have no such passkey. It may have been removed already.", Back: passkeysPath}
			}
			passkeys.Keys = slices.Delete(passkeys.Keys, i, i+1)
			return errors.Join(store.DeletePrefix(tx, browsersKey(r.Tenant.Name, personPart(b.Person.Email))),
				s.site.Key.Put(tx, browserKey(r), b, b.SignedInAt.Add(browserTTL)))
		})
	})
	if err != nil {
		return err
	}
	if err := record(r, "passkey.remove", declared.Object.Name, r.Person.Email, ""); err != nil {
		r.LogError(err) // the removal stands
	}
	return r.Redirect(passkeysPath + "?changed=removed")
}
