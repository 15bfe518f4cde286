package signin

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const invitationLife = 7 * model.Day

var invitationPage = web.Template(pages, "invitation.html")

// ErrNotInvitable is returned for a user who cannot choose a password.
var ErrNotInvitable = errors.New("cannot be invited")

// A user has one invitation at most. Only the digest of its code is stored.
func invitationKey(user model.Ref) string { return store.StateKey(user.Path(), "invitation") }

func invitationDigest(user policy.Declaration[*model.User], code string) string {
	return store.Digest(fmt.Sprint(user.CreateRevision, " ", code))
}

// Invite returns a link at which a user can choose a password, once. It
// replaces any earlier link. The old password works until then.
func (s *Service) Invite(ctx context.Context, host *policy.HostPolicy, user policy.Declaration[*model.User]) (link string, expires time.Time, err error) {
	switch ref := user.Object.Ref(); {
	case user.Object.HasPassword:
		return "", expires, fmt.Errorf("%s %w: Terraform sets the password; change password_wo, or remove it first", ref, ErrNotInvitable)
	case user.Object.Disabled:
		return "", expires, fmt.Errorf("%s %w: the user is disabled", ref, ErrNotInvitable)
	case !host.AllowsWay("", user.Object.Email):
		return "", expires, fmt.Errorf("%s %w: the address is in the exclusive_domains of an identity provider, so they sign in there", ref, ErrNotInvitable)
	}
	code := rand.Text()
	expires = time.Now().UTC().Add(invitationLife).Truncate(time.Second)
	err = s.site.Key.Save(ctx, s.site.Store, invitationKey(user.Object.Ref()), invitationDigest(user, code), expires)
	return host.Origin + "/invitation?" + url.Values{"email": {user.Object.Email}, "code": {code}}.Encode(), expires, err
}

var errBadInvitation = &web.Problem{Status: http.StatusNotFound, Title: "This invitation does not work",
	Message: "It has been used, has expired, or was replaced by a newer one. Ask an administrator for a new link."}

// invited returns the user whom the request's link invites.
func (s *Service) invited(r *web.Request, reader store.Reader) (policy.Declaration[*model.User], error) {
	user := r.Tenant.User(r.URL.Query().Get("email"))
	if user.Object == nil || user.Object.Disabled || user.Object.HasPassword {
		return user, errBadInvitation
	}
	var digest string
	err := s.site.Key.Get(reader, invitationKey(user.Object.Ref()), &digest)
	if errors.Is(err, store.ErrNotFound) || err == nil && digest != invitationDigest(user, r.URL.Query().Get("code")) {
		return user, errBadInvitation
	}
	return user, err
}

func (s *Service) peekInvited(r *web.Request) (user policy.Declaration[*model.User], err error) {
	err = s.site.Store.View(r.Context(), func(reader store.Reader) error {
		user, err = s.invited(r, reader)
		return err
	})
	return user, err
}

func renderInvitation(r *web.Request, status int, user *model.User, problem string) error {
	return r.Render(status, invitationPage, "Choose a password", struct {
		Email, Error string
		MinLength    int
	}{user.Email, problem, model.MinPasswordLength})
}

// sentElsewhere returns the link's address, and whether it may not use a password.
func sentElsewhere(r *web.Request) (string, bool) {
	email := model.FoldEmail(r.URL.Query().Get("email"))
	return email, model.CheckEmail(email) == nil && !r.Tenant.AllowsWay("", email)
}

// showInvitation does not use the link up: mail scanners open links too.
func (s *Service) showInvitation(r *web.Request) error {
	if email, ok := sentElsewhere(r); ok {
		return s.showOnlyWay(r, email, form{})
	}
	user, err := s.peekInvited(r)
	if err != nil {
		return err
	}
	return renderInvitation(r, http.StatusOK, user.Object, "")
}

func (s *Service) acceptInvitation(r *web.Request) error {
	if email, ok := sentElsewhere(r); ok {
		return s.showOnlyWay(r, email, form{})
	}
	user, err := s.peekInvited(r)
	if err != nil {
		return err
	}
	password := model.Secret(r.PostForm.Get("password"))
	if err := model.CheckPassword(password); err != nil {
		return renderInvitation(r, http.StatusBadRequest, user.Object, web.Sentence(err))
	}
	if string(password) != r.PostForm.Get("again") {
		return renderInvitation(r, http.StatusBadRequest, user.Object, "The two passwords differ. Type them again.")
	}
	hash, err := hashPassword(r.Context(), password)
	if err != nil {
		return err
	}
	err = s.site.Store.Update(r.Context(), func(tx store.Tx) error {
		if _, err := s.invited(r, tx); err != nil { // again, so that of two racing uses one fails
			return err
		}
		return s.setPassword(tx, user.Object, credential{Hash: hash})
	})
	if err != nil {
		return err
	}
	return s.finish(r, "signin.invitation", policy.Person{Email: model.FoldEmail(user.Object.Email), CreateRevision: user.CreateRevision}, s.site.Now(), "/")
}
