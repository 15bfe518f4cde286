package signin_test

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestNextStaysOnTheSite(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.IdP.SignInAs(daemontest.Verified("alice@example.com"))
	for next, want := range map[string]string{
		"/agents?a=b": "/agents?a=b", "https://other.example": "/", "//other.example": "/", `/\other.example`: "/", "/\t/other.example": "/", "javascript:x": "/",
	} {
		b := daemontest.NewBrowser(t).Stepping()
		away := b.Send(b.Get(p.GatewayURL+"/signin").Form("/signin/corp"), "next", next)
		if got := b.Get(b.Get(away.Location()).Location()).Location(); got != want {
			t.Errorf("%q leads to %q", next, got)
		}
		if got := b.Send(b.Get(p.GatewayURL+"/agents").Form("/signout"), "next", next).Param("next"); got != want {
			t.Errorf("after signing out, %q leads to %q", next, got)
		}
	}
}

func TestACookieIsWorthNothingBeforeSignInOrAfterSignOut(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.Put(user("alice", password))
	b := daemontest.NewBrowser(t)
	copyOf := func(page *daemontest.Page) *daemontest.Browser {
		cookie, _, _ := strings.Cut(page.Header.Get("Set-Cookie"), ";")
		return daemontest.NewBrowser(t).With("Cookie", cookie)
	}
	before := copyOf(b.Get(p.GatewayURL + "/signin"))
	after := copyOf(attempt(p, b.Stepping(), "alice", password))
	if p.SignedIn(before) || !p.SignedIn(after) {
		t.Fatal("signing in did not replace the cookie")
	}
	b.Send(b.Get(p.GatewayURL + "/agents").Form("/signout"))
	if p.SignedIn(after) {
		t.Error("the cookie outlived signing out")
	}
}
