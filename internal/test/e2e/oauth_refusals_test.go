package e2e

import (
	"net/http"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestOAuthRefusals(t *testing.T) {
	t.Parallel()
	const reuseWindow = 3 * time.Second
	o := startOffice(t, "--refresh-reuse-window", reuseWindow.String())
	b := o.signedIn("medium@example.com")
	// Each case begins on the trust page, with a client of its own.
	run := func(name string, test func(t *testing.T, o *office, b *browser, c *manualClient)) {
		t.Run(name, func(t *testing.T) {
			o, b := o.in(t), b.in(t)
			c := o.register(name)
			b.open(c.authorizeURL("upstream"))
			test(t, o, b, c)
		})
	}
	wantFormRefused := func(t *testing.T, b *browser, c *manualClient) {
		t.Helper()
		if status, answer := b.submit("[value=allow]"), c.answer(); status != http.StatusForbidden || answer != nil {
			t.Errorf("got HTTP %d and the client %v, want 403 and nothing:\n%s", status, answer, b.text())
		}
	}

	run("a wrong verifier", func(_ *testing.T, _ *office, b *browser, c *manualClient) {
		b.allow(model.Low)
		c.wantInvalidGrant(c.exchange(c.answer().Get("code"), oauth2.GenerateVerifier()))
	})

	run("a reused code", func(t *testing.T, o *office, b *browser, c *manualClient) {
		b.allow(model.Low)
		code := c.answer().Get("code")
		token, err := c.exchange(code, c.verifier)
		check(t, err)
		o.wantStatus("", token.AccessToken, http.StatusOK)
		c.wantInvalidGrant(c.exchange(code, c.verifier))
		o.wantStatus("", token.AccessToken, http.StatusUnauthorized)
	})

	run("a replayed refresh token", func(t *testing.T, o *office, b *browser, c *manualClient) {
		b.allow(model.Low)
		first := c.redeem()
		second, err := c.refresh(first)
		check(t, err)
		racing, err := c.refresh(first)
		check(t, err)
		if second.RefreshToken == first.RefreshToken || racing.RefreshToken != second.RefreshToken {
			t.Error("two refreshes within the window should get the same new token")
		}
		o.wantStatus("", second.AccessToken, http.StatusOK)

		time.Sleep(reuseWindow)
		c.wantInvalidGrant(c.refresh(first))
		c.wantInvalidGrant(c.refresh(second))
		o.wantStatus("", second.AccessToken, http.StatusUnauthorized)
	})

	run("another host's token", func(_ *testing.T, o *office, b *browser, c *manualClient) {
		b.allow(model.Low)
		ours := c.redeem().AccessToken
		theirs := o.cli("token", "issue", "--host", "other", "--server", "upstream", "--human", "medium@example.com", "--agent", "bot", "--trust", "low")
		o.wantStatus("", ours, http.StatusOK)
		o.wantStatus("other.localhost", theirs, http.StatusOK)
		o.wantStatus("other.localhost", ours, http.StatusUnauthorized)
		o.wantStatus("", theirs, http.StatusUnauthorized)
	})

	run("a forged trust level", func(t *testing.T, _ *office, b *browser, c *manualClient) {
		evaluate[string](b, `() => Object.assign(document.querySelector("#trust"), { max: 3, value: 3 }).value`)
		wantFormRefused(t, b, c)
		b.wantText("goes up to medium trust")
	})

	run("a missing CSRF token", func(t *testing.T, _ *office, b *browser, c *manualClient) {
		evaluate[bool](b, `() => { document.querySelector("main [name=csrf]").remove(); return true }`)
		wantFormRefused(t, b, c)
	})

	run("an unregistered redirect URI", func(t *testing.T, _ *office, b *browser, c *manualClient) {
		c.config.RedirectURL += "?elsewhere"
		if status, answer := b.open(c.authorizeURL("upstream")), c.answer(); status != http.StatusBadRequest || answer != nil {
			t.Errorf("got HTTP %d and the client %v, want 400 and nothing", status, answer)
		}
	})

	run("the person declines", func(t *testing.T, _ *office, b *browser, c *manualClient) {
		b.proceed("[value=deny]")
		if answer := c.answer(); answer.Get("error") != "access_denied" || answer.Has("code") {
			t.Errorf("the client got %v, want access_denied", answer)
		}
	})
}
