package signin_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const password = "correct horse café"

func user(person, password string) *model.User {
	return &model.User{Host: "acme", Email: person + "@example.com", Password: model.Secret(password)}
}

func attempt(p *daemontest.Portal, b *daemontest.Browser, person, password string, pairs ...string) *daemontest.Page {
	return b.Get(p.GatewayURL + "/signin").Submit(append([]string{"email", person + "@example.com", "password", password}, pairs...)...)
}

func TestPasswords(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.Put(user("Alice", password), user("bob", ""))
	b := daemontest.NewBrowser(t)
	for person, typed := range map[string]string{"alice": password + "x", "bob": password, "nobody": password} {
		attempt(p, b, person, typed).Want(http.StatusUnauthorized, "do not match an account")
	}
	attempt(p, b, "bob", "").Want(http.StatusBadRequest)
	if p.SignedIn(b) {
		t.Fatal("signed in with a wrong password")
	}
	attempt(p, b, " ALICE", "correct horse cafe\u0301").Want(http.StatusOK, "alice@example.com")
	p.WantCall(p.Client().Connect(b, "low"), "get_issue", daemontest.Allowed)

	var got []string
	for _, r := range p.Audit("event=signin") {
		got = append(got, r.Decision+" "+r.Human+" "+r.Remote)
	}
	slices.Sort(got)
	if want := []string{"allow alice@example.com 127.0.0.1", "deny  127.0.0.1", "deny alice@example.com 127.0.0.1", "deny bob@example.com 127.0.0.1"}; !slices.Equal(got, want) {
		t.Errorf("recorded %q", got)
	}
	p.Restart()
	admin := daemontest.NewBrowser(t).With("Authorization", "Bearer "+daemontest.AdminToken)
	for _, path := range []string{"/v1/hosts/acme/users", "/v1/hosts/acme/users/alice@example.com"} {
		if body := admin.Get(p.AdminURL+path).Want(http.StatusOK, "has_password").Body; strings.Contains(body, "horse") || strings.Contains(body, "argon2") {
			t.Error(body)
		}
	}
	p.WantNowhere("correct horse", "argon2id", p.IdP.ClientSecret)
}

func TestChangingAUser(t *testing.T) {
	p := daemontest.StartPortal(t)
	disabled := user("alice", password)
	disabled.Disabled = true
	for name, c := range map[string]struct {
		change   func()
		signedIn bool
		outcome  string
	}{
		"the same again":   {func() { p.Put(user("alice", password)) }, true, daemontest.Allowed},
		"another password": {func() { p.Put(user("alice", password+"2")) }, false, daemontest.Allowed},
		"no password":      {func() { p.Put(user("alice", "")) }, false, daemontest.Allowed},
		"disabled":         {func() { p.Put(disabled) }, false, "session_revoked"},
		"declared anew":    {func() { p.Delete(disabled.Ref()); p.Put(user("alice", "")) }, false, "session_revoked"},
	} {
		p.Put(user("alice", password))
		b := daemontest.NewBrowser(t)
		attempt(p, b, "alice", password).Want(http.StatusOK)
		tokens := p.Client().Connect(b, "low")
		c.change()
		p.Put(user("bob", "")) // keeps the password form on the page
		if still, again := p.SignedIn(b), attempt(p, daemontest.NewBrowser(t), "alice", password).Status == http.StatusOK; still != c.signedIn || again != c.signedIn {
			t.Errorf("%s: still signed in: %v, can sign in again: %v", name, still, again)
		}
		p.WantCall(tokens, "get_issue", c.outcome)
	}
}

func TestGuessingIsThrottled(t *testing.T) {
	for name, c := range map[string]struct {
		proxies   []daemon.Range
		elsewhere int
	}{"direct": {nil, http.StatusTooManyRequests}, "behind a proxy": {daemontest.Loopback, http.StatusOK}} {
		t.Run(name, func(t *testing.T) {
			p := daemontest.StartPortal(t, func(config *daemon.Config) { config.TrustedProxies = c.proxies })
			p.Put(user("alice", password))
			from := func(address string) *daemontest.Browser {
				return daemontest.NewBrowser(t).With("X-Forwarded-For", address)
			}
			attempt(p, from("2001:db8::1"), "alice", password).Want(http.StatusOK)
			statuses := daemontest.Race(12, func() int { return attempt(p, from("2001:db8::1"), "alice", "a guess").Status })
			if slices.Sort(statuses); statuses[4] != http.StatusUnauthorized || statuses[5] != http.StatusTooManyRequests {
				t.Errorf("racing guesses got %v", statuses)
			}
			p.Restart()
			attempt(p, from("192.0.2.1, 2001:db8::2"), "ALICE", password).Want(http.StatusTooManyRequests, "try again")
			attempt(p, from("192.0.2.1"), "alice", password).Want(c.elsewhere)
		})
	}
}

func TestGuessesAddUpPerNetworkAndPerAccount(t *testing.T) {
	p := daemontest.StartPortal(t, func(config *daemon.Config) { config.TrustedProxies = daemontest.Loopback })
	p.Put(user("alice", password), user("bob", password))
	from := func(network int) *daemontest.Browser {
		return daemontest.NewBrowser(t).With("X-Forwarded-For", fmt.Sprint("192.0.2.", network))
	}
	for i := range 30 {
		attempt(p, from(100), fmt.Sprint("nobody", i), "a guess").Want(http.StatusUnauthorized)
	}
	attempt(p, from(100), "alice", password).Want(http.StatusTooManyRequests)
	attempt(p, from(101), "alice", password).Want(http.StatusOK)

	for i := range 50 {
		attempt(p, from(i), "alice", "a guess").Want(http.StatusUnauthorized)
	}
	attempt(p, from(101), "alice", password).Want(http.StatusTooManyRequests)
	attempt(p, from(101), "bob", password).Want(http.StatusOK)
}

func TestInvitations(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.Put(user("alice", ""), user("bob", ""), user("carol", password))
	invite := func(person string) string {
		invitation, _ := p.Admin.Invite(t.Context(), "acme", person+"@example.com")
		return string(invitation.URL)
	}
	if links := invite("carol") + invite("nobody"); links != "" {
		t.Errorf("got %s", links)
	}
	replaced, link, b := invite("alice"), invite("alice"), daemontest.NewBrowser(t)
	invite("bob")
	for _, bad := range []string{replaced, link + "x", strings.Replace(link, "alice", "bob", 1)} {
		b.Get(bad).Want(http.StatusNotFound, "does not work")
	}
	b.Get(link).Submit("password", "short", "again", "short").Want(http.StatusBadRequest, "12 characters")
	b.Get(link).Submit("password", password, "again", password+"x").Want(http.StatusBadRequest, "differ")
	form := b.Get(link).Form("password")
	statuses := daemontest.Race(3, func() int {
		racer := daemontest.NewBrowser(t)
		csrf := racer.Get(p.GatewayURL + "/signin").Form("email").Values.Get("csrf")
		return racer.Send(form, "csrf", csrf, "password", password, "again", password).Status
	})
	if slices.Sort(statuses); !slices.Equal(statuses, []int{http.StatusOK, http.StatusNotFound, http.StatusNotFound}) {
		t.Errorf("racing uses got %v", statuses)
	}
	p.Put(user("alice", ""))
	attempt(p, b, "alice", password).Want(http.StatusOK)

	daemontest.NewBrowser(t).Get(invite("alice")).Submit("password", password+"2", "again", password+"2").Want(http.StatusOK, "alice@example.com")
	if p.SignedIn(b) {
		t.Error("a browser outlived the reset of its password")
	}
	attempt(p, b, "alice", password).Want(http.StatusUnauthorized)
	_, code, _ := strings.Cut(strings.Split(link, "&")[0], "code=")
	p.WantNowhere(code, "correct horse")
}
