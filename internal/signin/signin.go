// Package signin finds out which person is at the browser: by a password, or
// through an identity provider. Every way ends in [Service.finish].
package signin

import (
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/web"
)

// browserLife is how long a browser stays signed in.
const browserLife = 12 * time.Hour

//go:embed *.html
var pages embed.FS

var signInPage = web.Template(pages, "signin.html")

// Service is safe for concurrent use.
type Service struct {
	site     *web.Site
	sessions *session.Manager
	// outbound reaches identity providers, which an administrator declared.
	outbound *http.Client
}

// New adds the sign-in pages to a site.
func New(site *web.Site, sessions *session.Manager, outbound *http.Client) *Service {
	s := &Service{site: site, sessions: sessions, outbound: outbound}
	site.Page("GET /signin", func(r *web.Request) error {
		return s.show(r, http.StatusOK, form{Next: r.URL.Query().Get("next"), Again: r.URL.Query().Has("again")})
	})
	site.Page("POST /signin", s.withPassword)
	site.Page("POST /signin/{provider}", s.toProvider)
	site.Page("GET /signin/{provider}/callback", s.fromProvider)
	site.Page("POST /signout", s.signOut)
	site.Page("GET /invitation", s.showInvitation)
	site.Page("POST /invitation", s.acceptInvitation)
	return s
}

// browser is the stored record of a signed-in browser.
type browser struct {
	Person     policy.Person `json:"person"`
	SignedInAt time.Time     `json:"signed_in_at"`
	// ProvedAt may be earlier: an identity provider can answer from its own session.
	ProvedAt time.Time `json:"proved_at,omitzero"`
}

// A signed-in cookie is two parts: one that stands for the person, so that all
// their browsers can be found, and a secret.
func browsersKey(host, person string) string {
	return store.StateKey(policy.KindHost.Ref(host).Path(), "browsers/"+person+"/")
}

func personPart(email string) string { return store.Digest(email)[:32] }

func browserKey(r *web.Request) string {
	person, _, _ := strings.Cut(r.Browser(), ".")
	return browsersKey(r.Tenant.Name, url.PathEscape(person)) + store.Digest(r.Browser())
}

// Require wraps a page that needs a person. It sets r.Person, or sends the
// browser to sign in and then come back.
func (s *Service) Require(handle web.Handler) web.Handler {
	return func(r *web.Request) error {
		var b browser
		err := s.site.Key.Load(r.Context(), s.site.Store, browserKey(r), &b)
		if err == nil && r.Tenant.Recognises(&b.Person) {
			r.Person, r.ProvedAt = &b.Person, b.ProvedAt
			return handle(r)
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		return r.Redirect(signInURL(r.URL.RequestURI()))
	}
}

func signInURL(next string) string { return "/signin?" + url.Values{"next": {next}}.Encode() }

// StepUpURL is where a person proves afresh who they are, and then goes on to next.
func StepUpURL(next string) string { return signInURL(next) + "&again" }

// form is the state of the sign-in page.
type form struct {
	Next, Email, Error string
	Providers          []*policy.IdentityProvider
	Passwords, Again   bool
}

func (s *Service) show(r *web.Request, status int, f form) error {
	for provider := range r.Tenant.Providers() {
		if !provider.Object.Disabled {
			f.Providers = append(f.Providers, provider.Object)
		}
	}
	f.Next, f.Passwords = web.LocalPath(f.Next), r.Tenant.HasUsers()
	return r.Render(status, signInPage, "Sign in", f)
}

// record writes the audit record of an attempt. An empty refusal is a success.
func record(r *web.Request, method, provider, email string, refusal policy.Reason) error {
	rec := audit.Record{Event: audit.SignIn, Method: method, Target: provider, Human: email, Decision: audit.Allow, Reason: "verified"}
	if refusal != "" {
		rec.Decision, rec.Reason = audit.Deny, refusal
	}
	return r.Record(rec)
}

// finish signs a verified person in. The cookie is a new one, so that a value
// planted in the browser beforehand is worth nothing.
func (s *Service) finish(r *web.Request, method string, person policy.Person, provedAt time.Time, next string) error {
	if err := record(r, method, person.Provider, person.Email, ""); err != nil {
		return err
	}
	old := browserKey(r)
	r.SetBrowser(personPart(person.Email) + "." + rand.Text())
	err := s.site.Store.Update(r.Context(), func(tx store.Tx) error {
		return errors.Join(tx.Delete(old), s.site.Key.Put(tx, browserKey(r), browser{person, time.Now().UTC(), provedAt}, time.Now().Add(browserLife)))
	})
	if err != nil {
		return err
	}
	return r.Redirect(web.LocalPath(next))
}

// updateGroups gives a person's other browsers, and their sessions, the groups
// of this sign-in. Otherwise an older browser could consent with a group that is gone.
func (s *Service) updateGroups(r *web.Request, person policy.Person) error {
	err := s.site.Store.Update(r.Context(), func(tx store.Tx) error {
		outdated := map[string]browser{}
		err := store.Each(tx, browsersKey(r.Tenant.Name, personPart(person.Email)), func(place string, sealed []byte) error {
			var b browser
			if s.site.Key.Open(place, sealed, &b) == nil && b.Person.Provider == person.Provider && !slices.Equal(b.Person.Groups, person.Groups) {
				outdated[place] = b
			}
			return nil
		})
		for place, b := range outdated {
			b.Person.Groups = person.Groups
			err = errors.Join(err, s.site.Key.Put(tx, place, b, b.SignedInAt.Add(browserLife)))
		}
		return err
	})
	return errors.Join(err, s.sessions.UpdateGroups(r.Context(), r.Tenant.Name, person))
}

func (s *Service) signOut(r *web.Request) error {
	var b browser
	err := s.site.Key.Take(r.Context(), s.site.Store, browserKey(r), &b)
	if err == nil {
		err = record(r, "signin.end", b.Person.Provider, b.Person.Email, "")
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	r.SetBrowser(rand.Text())
	return r.Redirect(signInURL(web.LocalPath(r.PostForm.Get("next"))))
}

// SignOutEverywhere signs a person out of every browser on a host.
func (s *Service) SignOutEverywhere(ctx context.Context, host, email string) error {
	return s.site.Store.Update(ctx, func(tx store.Tx) error { return signOutEverywhere(tx, host, email) })
}

func signOutEverywhere(tx store.Tx, host, email string) error {
	return store.DeletePrefix(tx, browsersKey(host, personPart(policy.FoldEmail(email))))
}
