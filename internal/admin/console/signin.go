package console

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/signin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

const (
	signInLife = 8 * time.Hour
	signInPath = Home + "/signin"
)

var signInPage = parse("signin.html")

// proof is the stored record of a signed-in browser. It holds no authority: that
// is worked out on every request, from what it points to. One field is set.
type proof struct {
	// Digest is that of the admin token or an API key.
	Digest string `json:"digest,omitzero"`
	// Browser is a person's sign-in at a host.
	Browser signin.BrowserRef `json:"browser,omitzero"`
}

func (r *request) proofKey() string { return "console/browsers/" + store.Digest(r.browser()) }

// authority returns the roles that a sign-in has now, and whether it is still valid.
func (c *Console) authority(r *request, p proof) (rbac.Authority, bool, error) {
	if p.Digest != "" {
		by, ok := c.api.Auth.AuthenticateDigest(p.Digest)
		return by, ok, nil
	}
	person, err := c.api.SignIn.PersonAt(r.Context(), r.snapshot, p.Browser)
	if person == nil {
		return rbac.Authority{}, false, err
	}
	return rbac.AuthorityOf(r.snapshot, rbac.Administrator{Person: person, Host: p.Browser.Host}), true, nil
}

// identify sets who is signed in at the browser, if anyone is.
func (c *Console) identify(r *request) error {
	var p proof
	err := c.api.Key.Load(r.Context(), c.api.Store, r.proofKey(), &p)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	} else if err == nil {
		r.by, r.known, err = c.authority(r, p)
	}
	return err
}

// signedIn wraps a page that needs a visitor, or sends the browser to sign in.
func (c *Console) signedIn(handle handler) handler {
	return func(r *request) error {
		switch err := c.identify(r); {
		case err != nil:
			return err
		case r.known:
			return handle(r)
		case r.Method == http.MethodPost || r.URL.Path == Home:
			return r.redirect(signInPath)
		}
		return r.redirect(link(signInPath, "next", ownPath(r.here())))
	}
}

// needs wraps a page for those who have an ability somewhere. The page must show only the hosts and
// servers where they have it.
func (c *Console) needs(ability rbac.Ability, handle handler) handler {
	return c.signedIn(func(r *request) error {
		if !r.by.CanSomewhere(ability) {
			return forbidden(fmt.Sprintf("Your roles do not let you %s. Ask an administrator for an mcpgate_role_binding.", ability))
		}
		return handle(r)
	})
}

func (c *Console) showSignIn(r *request) error {
	return c.signInForm(r, http.StatusOK, r.param("next"), "")
}

func (c *Console) signInForm(r *request, status int, next, problem string) error {
	view := struct {
		Next, Error, Origin string
		Hosts               []string
	}{Next: ownPath(next), Error: problem, Origin: c.origin, Hosts: c.hostsForPeople(r.snapshot)}
	return r.renderAs(status, signInPage, "Sign in", view)
}

// failures limits the failed sign-ins from the visitor's network.
func (r *request) failures() attempts.Limit {
	return attempts.Limit{Key: "console " + attempts.Network(r.remote), Count: 10, Window: 15 * time.Minute}
}

// signInRecord is the audit record of an attempt. An empty refusal is a success.
func signInRecord(method string, by *rbac.Authority, refusal policy.Reason) audit.Record {
	record := audit.Record{Event: audit.SignIn, Method: method, Decision: audit.Allow, Reason: "verified"}
	if refusal != "" {
		record.Decision, record.Reason = audit.Deny, refusal
	}
	if by != nil {
		record.Actor, record.Host = by.String(), by.Host
		if by.Person != nil {
			record.Human = by.Person.Email
		}
	}
	return record
}

const (
	methodSignIn  = "console.signin"
	methodSignOut = "console.signout"

	reasonWrongCredentials policy.Reason = "wrong_credentials"
	reasonNoRole           policy.Reason = "no_role"
	reasonInvalidCode      policy.Reason = "invalid_code"
)

func (c *Console) withCredential(r *request) error {
	if err := attempts.Take(r.Context(), c.api.Store, r.failures()); err != nil {
		return err
	}
	p, next := proof{Digest: store.Digest(strings.TrimSpace(r.PostForm.Get("credential")))}, r.PostForm.Get("next")
	by, ok := c.api.Auth.AuthenticateDigest(p.Digest)
	if ok {
		if len(by.Bindings) > 0 {
			if err := attempts.Refund(r.Context(), c.api.Store, r.failures()); err != nil {
				return err
			}
		}
		return c.finish(r, p, by, next)
	}
	if err := r.write(signInRecord(methodSignIn, nil, reasonWrongCredentials)); err != nil {
		return err
	}
	return c.signInForm(r, http.StatusUnauthorized, next, "That is not the admin token, or an API key that is still valid.")
}

// finish signs a verified administrator in. The cookie is a new one, so that a
// value planted in the browser beforehand is worth nothing.
func (c *Console) finish(r *request, p proof, by rbac.Authority, next string) error {
	if len(by.Bindings) == 0 {
		return cmp.Or(r.write(signInRecord(methodSignIn, &by, reasonNoRole)), noRole(by))
	}
	if err := r.write(signInRecord(methodSignIn, &by, "")); err != nil {
		return err
	}
	old := r.proofKey()
	r.newBrowser()
	err := c.api.Store.Update(r.Context(), func(tx store.Tx) error {
		return errors.Join(tx.Delete(old), c.api.Key.Put(tx, r.proofKey(), p, time.Now().Add(signInLife)))
	})
	if err != nil {
		return err
	}
	return r.redirect(ownPath(next))
}

func (c *Console) signOut(r *request) error {
	var p proof
	err := c.api.Key.Take(r.Context(), c.api.Store, r.proofKey(), &p)
	if err == nil {
		r.by, r.known, err = c.authority(r, p)
		if r.known {
			err = r.write(signInRecord(methodSignOut, &r.by, ""))
		}
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	r.newBrowser()
	return r.redirect(signInPath)
}
