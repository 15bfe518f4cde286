package signin

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
)

const (
	codeMethod = "signin.email"
	codeTTL    = 10 * time.Minute
	maxGuesses = 5
	maxSending = 64
)

var codePage = web.Template(pages, "code.html")

// mailedCode is kept for every address, so that all get the same answers.
type mailedCode struct {
	Email string `json:"email"`
	Code  string `json:"code"`
	// Sent is false for an address that may not sign in. No code is right then.
	Sent    bool      `json:"sent"`
	Guesses int       `json:"guesses"`
	Until   time.Time `json:"until"`
}

// codeLimits count requests for codes, and with that the guesses at them.
func codeLimits(r *web.Request, email string) []attempts.Limit {
	return []attempts.Limit{
		r.PerNetwork("code "+email, attempts.Limit{Count: 3, Window: attemptWindow}),
		r.PerNetwork("codes", attempts.Limit{Count: 30, Window: attemptWindow}),
		{Key: "mailbox " + r.Tenant.Name + " " + email, Count: 15, Window: time.Hour},
	}
}

func (s *Service) sendCode(r *web.Request, declared declaration, t *pendingSignIn) error {
	f := t.form()
	f.Email = web.Text(model.MaxEmailLength, r.PostForm.Get("email"))
	email := model.FoldEmail(strings.TrimSpace(r.PostForm.Get("email")))
	if !mailable(email) {
		f.Error = "Enter your email address, like alice@example.com, to get a code."
		return s.show(r, http.StatusBadRequest, f)
	}
	if !r.Tenant.AllowsWay(t.Provider, email) {
		if err := record(r, codeMethod, t.Provider, knownUser(r, email), wrongWay); err != nil {
			return err
		}
		return s.showOnlyWay(r, email, f)
	}
	if err := attempts.Take(r.Context(), s.site.Store, codeLimits(r, email)...); err != nil {
		return err
	}
	n, err := rand.Int(rand.Reader, big.NewInt(100_000_000))
	if err != nil {
		return err
	}
	t.Mailed = mailedCode{Email: email, Code: fmt.Sprintf("%08d", n), Until: s.site.Now().Add(codeTTL)}
	t.Mailed.Sent = r.Tenant.Recognises(new(t.mailedPerson()))
	if err := s.savePending(r, t); err != nil {
		return err
	}
	// In the background, so that neither the time taken nor a failure tells who may sign in.
	go s.deliver(context.WithoutCancel(r.Context()), r.Tenant, declared.Object, t.Mailed)
	return r.Redirect("/signin/" + t.Provider + "/code?" + url.Values{"state": {t.state}}.Encode())
}

func (t *pendingSignIn) mailedPerson() policy.Person {
	return policy.Person{Email: t.Mailed.Email, Provider: t.Provider, CreateRevision: t.CreateRevision}
}

func (s *Service) deliver(ctx context.Context, host *policy.HostPolicy, p *model.IdentityProvider, m mailedCode) {
	if !m.Sent {
		return
	}
	err := errors.New("too many messages are waiting for a mail server")
	select {
	case s.sending <- struct{}{}:
		err = newMailer(p, s.MailRoots).send(ctx, m.Email, "Your code to sign in to "+host.Name, fmt.Sprintf(
			"Your code is %s\n\nEnter it at %s, in the browser in which you asked for it.\nIt works once, for %.0f minutes.\n\n"+
				"Give it to no one, not even an agent. If you did not ask for it, ignore this message.\n", m.Code, host.Origin, codeTTL.Minutes()))
		<-s.sending
	default:
	}
	if err != nil {
		s.site.Log.Error("a sign-in code was not sent", "host", host.Name, "provider", p.Name, "error", web.Text(300, strings.ReplaceAll(err.Error(), m.Code, "(code)")))
	}
}

// awaitingCode reads the request's pending sign-in, if a code can still finish it.
func (s *Service) awaitingCode(r *web.Request, reader store.Reader) (*pendingSignIn, error) {
	t := &pendingSignIn{state: r.URL.Query().Get("state")}
	err := s.site.Key.Get(reader, pendingKey(r, t.state), t)
	if errors.Is(err, store.ErrNotFound) || err == nil && (!t.beganAt(r.Tenant.Provider(r.PathValue("provider"))) || t.Mailed.Code == "") {
		return nil, errExpired
	}
	if err == nil && (t.Mailed.Guesses >= maxGuesses || s.site.Now().After(t.Mailed.Until)) {
		return nil, codeSpent(t)
	}
	return t, err
}

func codeSpent(t *pendingSignIn) error {
	return &web.Problem{Status: http.StatusBadRequest, Title: "This code no longer works", Back: t.back(),
		Message: "It has expired, or was entered wrongly too often. Ask for a new one."}
}

func renderCode(r *web.Request, status int, t *pendingSignIn, problem string) error {
	return r.Render(status, codePage, "Check your email", struct {
		Email, Error, Back string
		Minutes            float64
	}{t.Mailed.Email, problem, t.back(), codeTTL.Minutes()})
}

func (s *Service) askForCode(r *web.Request) error {
	var t *pendingSignIn
	err := s.site.Store.View(r.Context(), func(reader store.Reader) (err error) {
		t, err = s.awaitingCode(r, reader)
		return err
	})
	if err != nil {
		return err
	}
	return renderCode(r, http.StatusOK, t, "")
}

func (s *Service) withCode(r *web.Request) error {
	var t *pendingSignIn
	var right bool
	typed := strings.Join(strings.Fields(r.PostForm.Get("code")), "")
	// One transaction, so that racing guesses are all counted and only one can win.
	err := s.site.Store.Update(r.Context(), func(tx store.Tx) (err error) {
		t, err = s.awaitingCode(r, tx)
		if err != nil {
			return err
		}
		right = subtle.ConstantTimeCompare([]byte(typed), []byte(t.Mailed.Code)) == 1 && t.Mailed.Sent
		if right {
			return tx.Delete(pendingKey(r, t.state))
		}
		t.Mailed.Guesses++
		return s.site.Key.Put(tx, pendingKey(r, t.state), t, time.Now().Add(codeTTL))
	})
	if err != nil {
		return err
	}
	if right {
		if err := attempts.Refund(r.Context(), s.site.Store, codeLimits(r, t.Mailed.Email)...); err != nil {
			return err
		}
		return s.admit(r, codeMethod, t, answer{person: t.mailedPerson(), provedAt: s.site.Now()})
	}
	if err := record(r, codeMethod, t.Provider, t.Mailed.Email, "wrong_credentials"); err != nil {
		return err
	}
	if t.Mailed.Guesses >= maxGuesses {
		return codeSpent(t)
	}
	return renderCode(r, http.StatusUnauthorized, t, "That is not the code. Check the latest message, and try again.")
}
