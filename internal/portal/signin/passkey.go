package signin

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/url"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	passkeyMethod      = "signin.passkey"
	maxCredentialBytes = 32 << 10
)

var ceremonyPage = web.Template(pages, "ceremony.html")

func relyingParty(r *web.Request) (*webauthn.WebAuthn, error) {
	origin, err := url.Parse(r.Tenant.Origin)
	if err != nil {
		return nil, err
	}
	if protocol.ValidateRPID(origin.Hostname()) != nil {
		return nil, &web.Problem{Status: http.StatusConflict, Title: "Passkeys do not work here", Message: "Browsers keep passkeys only for a domain name. An administrator can give this host one."}
	}
	return webauthn.New(&webauthn.Config{
		RPID: origin.Hostname(), RPDisplayName: r.Tenant.Name, RPOrigins: []string{r.Tenant.Origin},
		AttestationPreference: protocol.PreferNoAttestation,
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey: protocol.ResidentKeyRequirementRequired, RequireResidentKey: new(true), UserVerification: protocol.VerificationRequired,
		},
	})
}

// ceremony is the page that has the browser create or use a passkey.
type ceremony struct {
	Title, Action, Back string
	Create              bool
	State, Options      string
}

func (s *Service) beginCeremony(r *web.Request, t *pendingSignIn, c ceremony, options any) error {
	text, err := json.Marshal(options)
	if err != nil {
		return err
	}
	if err := s.savePending(r, t); err != nil {
		return err
	}
	c.State, c.Options = t.state, string(text)
	return r.Render(http.StatusOK, ceremonyPage, c.Title, c)
}

// sentCredential is the authenticator's answer, or nil if that is too large.
func sentCredential(r *web.Request) []byte {
	if text := r.PostForm.Get("credential"); len(text) <= maxCredentialBytes {
		return []byte(text)
	}
	return nil
}

// askForPasskey begins a step-up if someone is signed in and was asked for one,
// and otherwise a sign-in of whoever the passkey says.
func (s *Service) askForPasskey(r *web.Request, t *pendingSignIn) error {
	party, err := relyingParty(r)
	if err != nil {
		return err
	}
	if t.Again {
		if err := s.identify(r); err != nil {
			return err
		}
	}
	var options *protocol.CredentialAssertion
	if r.Person == nil {
		options, t.Ceremony, err = party.BeginDiscoverableLogin()
	} else {
		var passkeys *passkeySet
		passkeys, err = s.loadPasskeys(r, r.Person.Email)
		if err != nil {
			return err
		}
		if len(passkeys.Keys) == 0 {
			f := t.form()
			f.Error = "You have no passkey here. Sign in another way; you can then add one under Passkeys."
			return s.show(r, http.StatusBadRequest, f)
		}
		options, t.Ceremony, err = party.BeginLogin(passkeys)
	}
	if err != nil {
		return err
	}
	r.Person = nil // signing out from the answer to a POST would lead nowhere
	return s.beginCeremony(r, t, ceremony{Title: "Use your passkey", Action: "/signin/" + t.Provider + "/passkey", Back: t.back()}, options.Response)
}

var (
	errBadPasskey    = errors.New("that passkey does not work here. It may have been removed. Sign in another way, and add a new one")
	errLapsedPasskey = errors.New("that passkey has paused, because it is a while since you signed in the usual way. Do that once, and it works again")
)

// verifyPasskey checks an assertion, and notes the use of its passkey.
func (s *Service) verifyPasskey(r *web.Request, tx store.Tx, t *pendingSignIn, email string, sent *protocol.ParsedCredentialAssertionData) (key *passkey, err error) {
	party, err := relyingParty(r)
	if err != nil {
		return nil, err
	}
	err = s.editPasskeys(r, tx, email, func(passkeys *passkeySet) (err error) {
		var used *webauthn.Credential
		if len(t.Ceremony.UserID) > 0 {
			used, err = party.ValidateLogin(passkeys, *t.Ceremony, sent)
		} else {
			used, err = party.ValidateDiscoverableLogin(func(_, _ []byte) (webauthn.User, error) { return passkeys, nil }, *t.Ceremony, sent)
		}
		if err != nil || used.Authenticator.CloneWarning {
			return errBadPasskey
		}
		key = passkeys.find(used.ID)
		if passkeys.lapsed(key, s.site.Now()) {
			return errLapsedPasskey
		}
		key.Credential, key.UsedAt = *used, s.site.Now()
		return nil
	})
	return key, err
}

func (s *Service) withPasskey(r *web.Request) error {
	t, err := s.takePending(r, r.Tenant.Provider(r.PathValue("provider")), r.PostForm.Get("state"))
	if err != nil {
		return err
	}
	if t.Ceremony == nil || t.Label != "" {
		return errExpired
	}
	sent, err := protocol.ParseCredentialRequestResponseBytes(sentCredential(r))
	switch {
	case err != nil:
		err = errBadPasskey
	case len(t.Ceremony.UserID) > 0:
		err = s.stepUpWithPasskey(r, t, sent)
	default:
		err = s.signInWithPasskey(r, t, sent)
	}
	reason := policy.Reason("wrong_credentials")
	if errors.Is(err, errLapsedPasskey) {
		reason = "passkey_lapsed"
	} else if !errors.Is(err, errBadPasskey) {
		return err
	}
	f := t.form()
	f.Error = web.Sentence(err)
	if err := record(r, passkeyMethod, t.Provider, "", reason); err != nil {
		return err
	}
	return s.show(r, http.StatusUnauthorized, f)
}

func (s *Service) signInWithPasskey(r *web.Request, t *pendingSignIn, sent *protocol.ParsedCredentialAssertionData) error {
	var key *passkey
	err := s.site.Store.Update(r.Context(), func(tx store.Tx) (err error) {
		var email string
		err = s.site.Key.Get(tx, ownerKey(r, sent.Response.UserHandle), &email)
		if errors.Is(err, store.ErrNotFound) {
			return errBadPasskey
		} else if err == nil {
			key, err = s.verifyPasskey(r, tx, t, email, sent)
		}
		return err
	})
	if err != nil {
		return err
	}
	person := key.Person
	person.Passkey = key.Under
	if !r.Tenant.AllowsWay(key.Under.Provider, person.Email) {
		if err := record(r, passkeyMethod, t.Provider, person.Email, wrongWay); err != nil {
			return err
		}
		return s.showOnlyWay(r, person.Email, t.form())
	}
	return s.finish(r, passkeyMethod, person, s.site.Now(), t.Next)
}

// signedIn reads the browser's record within a transaction.
func (s *Service) signedIn(r *web.Request, reader store.Reader) (b browser, err error) {
	err = s.site.Key.Get(reader, browserKey(r), &b)
	if errors.Is(err, store.ErrNotFound) || err == nil && !r.Tenant.Recognises(&b.Person) {
		return b, errExpired
	}
	return b, err
}

// stepUpWithPasskey changes only when the person last proved who they are. They
// keep their groups, and the browser stays signed in no longer than before.
func (s *Service) stepUpWithPasskey(r *web.Request, t *pendingSignIn, sent *protocol.ParsedCredentialAssertionData) error {
	var email string
	err := s.site.Store.Update(r.Context(), func(tx store.Tx) error {
		b, err := s.signedIn(r, tx)
		email = b.Person.Email
		if err == nil {
			_, err = s.verifyPasskey(r, tx, t, email, sent)
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := record(r, "signin.step_up", t.Provider, email, ""); err != nil {
		return err
	}
	err = s.site.Store.Update(r.Context(), func(tx store.Tx) error {
		b, err := s.signedIn(r, tx)
		if err != nil {
			return err
		}
		b.ProvedAt = s.site.Now()
		return s.replaceBrowser(r, tx, b)
	})
	if err != nil {
		return err
	}
	return r.Redirect(t.Next)
}
