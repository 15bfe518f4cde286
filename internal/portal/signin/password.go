package signin

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/alexedwards/argon2id"
	"golang.org/x/text/unicode/norm"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

// hashParams is the least that OWASP recommends for argon2id. A hash states its
// own parameters, so these can be raised.
var hashParams = &argon2id.Params{Memory: 19 << 10, Iterations: 2, Parallelism: 1, SaltLength: 16, KeyLength: 32}

// hashing bounds the memory that hashes take at one time.
var hashing = make(chan struct{}, 2)

// runHash runs one hash on a password in its Unicode normal form, since
// keyboards differ in how they write an accent.
func runHash[T any](ctx context.Context, password model.Secret, hash func(string) (T, error)) (result T, err error) {
	select {
	case hashing <- struct{}{}:
		defer func() { <-hashing }()
		return hash(norm.NFKC.String(string(password)))
	case <-ctx.Done():
		return result, ctx.Err()
	}
}

func hashPassword(ctx context.Context, password model.Secret) (string, error) {
	return runHash(ctx, password, func(p string) (string, error) { return argon2id.CreateHash(p, hashParams) })
}

// dummyHash is checked where there is no hash, so that the time taken does not
// tell who has an account.
var dummyHash = sync.OnceValues(func() (string, error) { return argon2id.CreateHash(rand.Text(), hashParams) })

// credential is a user's stored password.
type credential struct {
	Hash string `json:"hash"`
	// Declared is set if Terraform gave the password, and not the person.
	Declared bool `json:"declared,omitzero"`
}

func credentialKey(user model.Ref) string { return store.StateKey(user.Path(), "password") }

func (s *Service) matches(ctx context.Context, user model.Ref, password model.Secret) (credential, bool, error) {
	var c credential
	err := s.site.Key.Load(ctx, s.site.Store, credentialKey(user), &c)
	if errors.Is(err, store.ErrNotFound) {
		c.Hash, err = dummyHash()
	}
	if err != nil {
		return c, false, err
	}
	ok, err := runHash(ctx, password, func(p string) (bool, error) { return argon2id.ComparePasswordAndHash(p, c.Hash) })
	return c, ok, err
}

// Declare returns what must be stored along with a user: the hash of its
// password or, if it has none, the removal of one declared before. A password
// that the person chose is left alone.
func (s *Service) Declare(ctx context.Context, user *model.User) (func(store.Tx) error, error) {
	ref := user.Ref()
	if user.Password == "" {
		return func(tx store.Tx) error {
			if user.Disabled {
				if err := tx.Delete(passkeySetKey(user.Host, user.Email)); err != nil {
					return err
				}
			}
			var c credential
			if err := s.site.Key.Get(tx, credentialKey(ref), &c); errors.Is(err, store.ErrNotFound) || err == nil && !c.Declared {
				return nil
			}
			return errors.Join(tx.Delete(credentialKey(ref)), signOutEverywhere(tx, user.Host, user.Email))
		}, nil
	}
	old, unchanged, err := s.matches(ctx, ref, user.Password)
	if err != nil || unchanged && old.Declared {
		return nil, err
	}
	hash, err := hashPassword(ctx, user.Password)
	return func(tx store.Tx) error { return s.setPassword(tx, user, credential{Hash: hash, Declared: true}) }, err
}

// setPassword also ends what the old password, or an invitation, could still open.
func (s *Service) setPassword(tx store.Tx, user *model.User, c credential) error {
	return errors.Join(
		s.site.Key.Put(tx, credentialKey(user.Ref()), c, store.Forever),
		tx.Delete(invitationKey(user.Ref())),
		signOutEverywhere(tx, user.Host, user.Email),
	)
}

const attemptWindow = 15 * time.Minute

// attemptLimits count wrong passwords. The tightest is for one account from one
// network, so that a stranger cannot cheaply lock a person out.
func attemptLimits(r *web.Request, email string) []attempts.Limit {
	return []attempts.Limit{
		r.PerNetwork("password "+email, attempts.Limit{Count: 5, Window: attemptWindow}),
		r.PerNetwork("passwords", attempts.Limit{Count: 30, Window: attemptWindow}),
		{Key: "account " + r.Tenant.Name + " " + email, Count: 50, Window: attemptWindow},
	}
}

// knownUser is the address to record for an attempt. One of no user may be a
// password, typed in the wrong field.
func knownUser(r *web.Request, email string) string {
	if r.Tenant.User(email).Object == nil {
		return ""
	}
	return email
}

func (s *Service) withPassword(r *web.Request) error {
	const method = "signin.password"
	f := form{Next: r.PostForm.Get("next"), Email: strings.TrimSpace(r.PostForm.Get("email")), Again: r.PostForm.Has("again")}
	email, password := model.FoldEmail(f.Email), model.Secret(r.PostForm.Get("password"))
	if model.CheckEmail(email) != nil || password == "" || len(password) > model.MaxPasswordLength {
		f.Email, f.Error = web.Text(model.MaxEmailLength, f.Email), "Enter your email address and your password."
		return s.show(r, http.StatusBadRequest, f)
	}
	limits := attemptLimits(r, email)
	err := attempts.Take(r.Context(), s.site.Store, limits...)
	if exceeded, ok := errors.AsType[*attempts.Exceeded](err); ok {
		r.W.Header().Set("Retry-After", exceeded.Header())
		f.Error = web.Sentence(exceeded)
		return s.show(r, http.StatusTooManyRequests, f)
	} else if err != nil {
		return err
	}
	if !r.Tenant.AllowsWay("", email) {
		if err := record(r, method, "", knownUser(r, email), wrongWay); err != nil {
			return err
		}
		return s.showOnlyWay(r, email, f)
	}
	_, ok, err := s.matches(r.Context(), model.KindUser.Ref(r.Tenant.Name, email), password)
	if err != nil {
		return err
	}
	user := r.Tenant.User(email)
	person := policy.Person{Email: email, CreateRevision: user.CreateRevision}
	if !ok || !r.Tenant.Recognises(&person) {
		if err := record(r, method, "", knownUser(r, email), "wrong_credentials"); err != nil {
			return err
		}
		f.Error = "That address and password do not match an account. If you have forgotten yours, ask an administrator for a new invitation."
		return s.show(r, http.StatusUnauthorized, f)
	}
	if err := attempts.Refund(r.Context(), s.site.Store, limits...); err != nil {
		return err
	}
	return s.finish(r, method, person, s.site.Now(), f.Next)
}
