package console_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func TestASignInEndsWithItsKey(t *testing.T) {
	t.Parallel()
	w := start(t)
	viewer := model.RoleBinding{Role: model.Viewer}
	secret := w.key("ci", viewer)
	b := daemontest.NewBrowser(t)
	b.Get(w.url+"/servers?q=track").Submit("credential", " "+secret+"\n").Want(http.StatusOK, "api-key:ci", "acme/tracker")
	w.WantNowhere(secret)

	w.Delete(model.KindRoleBinding.Ref("ci"))
	b.Get(w.url + "/servers").Want(http.StatusForbidden)
	daemontest.NewBrowser(t).Get(w.url).Submit("credential", secret).Want(http.StatusForbidden, "No role")
	w.key("ci", viewer)
	b.Get(w.url + "/servers").Want(http.StatusOK)
	w.Put(&model.APIKey{Name: "ci", ExpiresAt: "2020-01-01T00:00:00Z", Secret: model.Secret(secret)})
	if w.signedIn(b) {
		t.Error("the sign-in outlasts its key")
	}
	var got []string
	for _, r := range w.Audit("method=console.signin") {
		got = append(got, r.Actor+" "+string(r.Reason))
	}
	if want := []string{"api-key:ci verified", "api-key:ci no_role"}; !slices.Equal(got, want) {
		t.Errorf("audited %q, want %q", got, want)
	}
}

func TestTheCookie(t *testing.T) {
	t.Parallel()
	w := start(t)
	b := daemontest.NewBrowser(t)
	cookieOf := func(page *daemontest.Page) *http.Cookie {
		t.Helper()
		cookie, err := http.ParseSetCookie(page.Header.Get("Set-Cookie"))
		if err != nil || !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode {
			t.Fatalf("cookie %v, error %v", cookie, err)
		}
		return cookie
	}
	holding := func(c *http.Cookie) *daemontest.Browser {
		return daemontest.NewBrowser(t).With("Cookie", c.Name+"="+c.Value)
	}
	page := b.Get(w.url + "/signin")
	done := b.Stepping().Send(page.Form("credential"), "credential", daemontest.AdminToken, "next", "//example.com/console/")
	planted, cookie := cookieOf(page), cookieOf(done)
	if done.Location() != "/console" || w.signedIn(holding(planted)) || !w.signedIn(holding(cookie)) {
		t.Errorf("sent to %q; only the new cookie may be signed in", done.Location())
	}
	holding(cookie).Get(w.AdminURL + "/v1/whoami").Want(http.StatusUnauthorized)
	daemontest.NewBrowser(t).With("Authorization", "Bearer "+cookie.Value).Get(w.AdminURL + "/v1/whoami").Want(http.StatusUnauthorized)
	b.Send(b.Get(w.url).Form("/console/signout")).Want(http.StatusOK, "Sign in to the console")
	if w.signedIn(holding(cookie)) {
		t.Error("the cookie works after signing out")
	}

	secure := daemontest.Start(t, func(c *daemon.Config) { c.ConsoleURL = "https://admin.example.com" })
	if c := cookieOf(daemontest.NewBrowser(t).Get(secure.AdminURL + "/console/signin")); !c.Secure || !strings.HasPrefix(c.Name, "__Host-") {
		t.Errorf("under https the cookie is %v", c)
	}
}

func TestOnlyABrowserIsSentToTheConsole(t *testing.T) {
	t.Parallel()
	d, b := daemontest.Start(t), daemontest.NewBrowser(t)
	if to := b.With("Accept", "text/html").Get(d.AdminURL + "/").Location(); to != "/console" {
		t.Errorf("sent to %q", to)
	}
	b.Get(d.AdminURL+"/").Want(http.StatusUnauthorized, "mcpgate_error")
}

func TestABadConsoleURLIsRefused(t *testing.T) {
	t.Parallel()
	for address, want := range map[string]string{"http://admin.example.com": "use https", "https://admin.example.com/console": "no path", "admin": "not an http"} {
		var cfg daemon.Config
		if err := kong.ApplyDefaults(&cfg); err != nil {
			t.Fatal(err)
		}
		cfg.Listen, cfg.AdminListen, cfg.DataDir, cfg.AdminToken, cfg.ConsoleURL = "127.0.0.1:0", "127.0.0.1:0", t.TempDir(), daemontest.AdminToken, address
		_, err := daemon.Open(t.Context(), cfg, slog.New(slog.DiscardHandler))
		if text := fmt.Sprint(err); !strings.Contains(text, "--console-url") || !strings.Contains(text, want) {
			t.Errorf("%s: got %s, want %q", address, text, want)
		}
	}
}

func TestFailedSignInsAreThrottled(t *testing.T) {
	t.Parallel()
	w := start(t)
	page := daemontest.NewBrowser(t).Get(w.url)
	for i := range 10 {
		if i == 9 {
			w.root() // a success is not counted
		}
		page.Submit("credential", w.Token("acme", "tracker", "alice@example.com", "helper", model.High)).Want(http.StatusUnauthorized)
	}
	if page.Submit("credential", daemontest.AdminToken).Want(http.StatusTooManyRequests).Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	if n := len(w.Audit("method=console.signin&reason=wrong_credentials")); n != 10 {
		t.Errorf("%d failures are audited, want 10", n)
	}
}

func TestEveryPOSTNeedsOurOwnForm(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.RequireApproval("delete_repo")
	agent, b := w.Agent(t, "alice"), w.root()
	request := w.Ask(agent, "delete_repo", "{}")
	others := w.root().Get(w.url).Form("/console/signout").Values.Get("csrf")
	form := b.Get(w.url).Form("/console/signout")
	form.Values = url.Values{"csrf": form.Values["csrf"], "human": {"alice@example.com"}, "action": {"approve"}, "credential": {daemontest.AdminToken}}
	for _, path := range []string{"/signin", "/signout", "/sessions/revoke", "/approvals/" + request} {
		form.Action = w.url + path
		for _, page := range []*daemontest.Page{
			b.Send(form, "csrf", ""), b.Send(form, "csrf", others), daemontest.NewBrowser(t).Send(form),
			b.With("Origin", w.GatewayURL).Send(form), b.With("Sec-Fetch-Site", "same-site").Send(form),
		} {
			page.Want(http.StatusForbidden, "This page has expired")
		}
		b.Get(form.Action + "?" + form.Values.Encode())
	}
	w.post(b, "/sessions/revoke").Want(http.StatusBadRequest, "which sessions")
	w.post(b, "/approvals/"+request).Want(http.StatusBadRequest, "neither approve nor deny")
	w.WantStatus(request, "pending")
	w.Want(agent, "get_issue", "{}", daemontest.Allowed)
}

// callback has a person, who is signed in at the host, go as far as the link back to the console.
func (w *world) callback(b *daemontest.Browser) string {
	w.t.Helper()
	page := follow(w.t, b, b.Get(w.url+"/sessions"), "Sign in through acme").Want(http.StatusOK, "Open the console")
	return b.Stepping().Send(page.Form("action")).Want(http.StatusSeeOther).Location()
}

func TestPeopleSignInThroughTheirHost(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	key := sealed.Generate()
	w := start(t, func(c *daemon.Config) { c.Redis, c.SecretKey, c.MaxStaleness = redis.URL, key, time.Minute })
	replica := daemontest.Start(t, func(c *daemon.Config) {
		c.Redis, c.SecretKey, c.MaxStaleness, c.ConsoleURL = redis.URL, key, time.Minute, w.Config.ConsoleURL
	})
	w.admins.Store(&[]string{w.AdminURL, replica.AdminURL})
	portal := w.Portal()
	w.populate()
	w.Put(&model.RoleBinding{Name: "admins", Role: model.HostAdmin, Host: "acme", IDPGroups: []string{"admins"}})
	enter := func(person string) *daemontest.Browser {
		t.Helper()
		b := portal.SignIn(person, "admins")
		back := w.callback(b)
		if page := b.Get(back).Want(http.StatusOK, person+"@example.com", "host admin of acme"); page.URL.Path != "/console/sessions" {
			t.Errorf("ended at %s", page.URL)
		}
		b.Get(back).Want(http.StatusBadRequest, "did not finish")
		return b
	}

	alice := enter("alice")
	alice.Get(w.url + "/servers/acme/wiki").Want(http.StatusOK)
	alice.Get(w.url + "/servers/globex/vault").Want(http.StatusNotFound)
	own := w.Ask(w.agentAt(places[0]), "delete_repo", "{}")
	w.post(alice, "/approvals/"+own, "action", "approve").Want(http.StatusForbidden, "your own call")
	w.WantStatus(own, "pending")
	follow(t, alice, alice.Get(w.url+"/audit?event=call"), "delete_repo").Want(http.StatusOK, "needs a person's approval")

	// A code is for the browser that began, and is spent by any other.
	carol, thief := portal.SignIn("carol", "admins"), daemontest.NewBrowser(t)
	back := w.callback(carol)
	thief.Get(w.url)
	thief.Get(back).Want(http.StatusBadRequest)
	carol.Get(back).Want(http.StatusBadRequest)
	carol.Send(follow(t, carol, carol.Get(w.url), "through acme").Form("action"), "csrf", "").Want(http.StatusForbidden)
	if w.signedIn(thief) || w.signedIn(carol) {
		t.Error("a stray code signed someone in")
	}
	mallory := portal.SignIn("mallory")
	follow(t, mallory, mallory.Get(w.url), "through acme").Want(http.StatusForbidden, "No role")
	mallory.Get(w.url + "/signin/hosts/globex").Want(http.StatusNotFound)

	// The console follows what the host knows of a person.
	portal.SignIn("alice")
	alice.Get(w.url + "/servers").Want(http.StatusForbidden)
	revoked, disabled := enter("dave"), enter("erin")
	w.Revoke("dave")
	w.Put(&model.User{Host: "acme", Email: "erin@example.com", Disabled: true})
	if w.signedIn(revoked) || w.signedIn(disabled) {
		t.Error("a sign-in outlasts the one at the host")
	}
}

func TestPeopleCannotSignInWithoutAConsoleURL(t *testing.T) {
	t.Parallel()
	w := start(t, func(c *daemon.Config) { c.ConsoleURL = "" })
	w.Put(&model.RoleBinding{Name: "admins", Role: model.HostAdmin, Host: "acme", Humans: []string{"alice@example.com"}})
	b := w.Portal().SignIn("alice")
	if text := b.Get(w.url).Text(); strings.Contains(text, "acme") {
		t.Errorf("the host is offered: %s", text)
	}
	b.Get(w.url+"/signin/hosts/acme").Want(http.StatusNotFound, "--console-url")
	b.Get(w.GatewayURL + "/console-signin?state=x").Want(http.StatusNotFound)
}
