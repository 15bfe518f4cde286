package replicas

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func startProtected(t *testing.T, edits ...edit) (*daemontest.Portal, *daemontest.Protected) {
	up := daemontest.StartProtected(t, daemontest.ProtectedOptions{Sample: daemontest.Plain})
	return daemontest.StartPortalFor(t, up.Upstream, append(edits, daemontest.AllowLoopback)...), up
}

// logIn takes a person through signing in, the server's own login and consent.
func logIn(p *daemontest.Portal, c daemontest.Client, person string) daemontest.Tokens {
	trust := c.Ask(p.SignIn(person)).Want(http.StatusOK, "needs your own login").Submit("action", "login").Submit("person", person)
	return c.Redeem(trust.Want(http.StatusOK, "get_issue").Allow("low")).Tokens()
}

func successes(pages []*daemontest.Page) []*daemontest.Page {
	return slices.DeleteFunc(pages, func(p *daemontest.Page) bool { return p.Status != http.StatusOK })
}

func TestEveryStepOfAFlowHitsAnotherReplica(t *testing.T) {
	t.Parallel()
	p, up := startProtected(t, on(redistest.Start(t)))
	second := addReplica(t, p.Gate)
	c := p.Client()
	first := logIn(p, c, "alice")
	p.WantCall(first, "get_issue", allowed)
	p.WantCall(first, "get_issue", allowed)
	next := c.Refresh(first.Refresh).Tokens()
	p.WantCall(next, "delete_repo", "trust_too_low")
	p.WantCall(next, "delete_repo", "trust_too_low")
	if got := up.Callers(); !slices.Equal(got, []string{"alice", "alice"}) {
		t.Errorf("the calls were made as %q", got)
	}
	c.Revoke(next.Refresh).Want(http.StatusOK)
	c.Refresh(next.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	p.WantCall(next, "get_issue", revoked)
	p.WantCall(next, "get_issue", revoked)
	second.WantNowhere("upstream-access-", "upstream-refresh-", secretKey)
}

func TestCodesAndRefreshTokensAreForOneUse(t *testing.T) {
	t.Parallel()
	p := daemontest.StartPortal(t, on(redistest.Start(t)), func(c *daemon.Config) { c.RefreshReuseWindow = 0 })
	addReplica(t, p.Gate)
	c, alice := p.Client(), p.SignIn("alice")
	code := c.Ask(alice).Allow("low")
	// The replay that follows may withdraw the consent before the first has its tokens.
	if won := successes(daemontest.Race(10, func() *daemontest.Page { return c.Redeem(code) })); len(won) > 1 {
		t.Errorf("a code was redeemed %d times", len(won))
	}
	code = c.Ask(alice).Allow("low")
	c.Redeem(code).Tokens()
	c.Redeem(code).Want(http.StatusBadRequest, "invalid_grant")

	tokens := c.Connect(alice, "low")
	if won := successes(daemontest.Race(10, func() *daemontest.Page { return c.Refresh(tokens.Refresh) })); len(won) != 1 {
		t.Errorf("a refresh token was used %d times", len(won))
	}
	c.Refresh(tokens.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	c.Refresh(tokens.Refresh).Want(http.StatusBadRequest, "invalid_grant")
	p.WantCall(tokens, "get_issue", revoked)
	p.WantCall(tokens, "get_issue", revoked)
}

func TestRacingRefreshesGetTheSameSuccessor(t *testing.T) {
	t.Parallel()
	p := daemontest.StartPortal(t, on(redistest.Start(t)), func(c *daemon.Config) { c.RefreshReuseWindow = 5 * time.Minute })
	addReplica(t, p.Gate)
	c := p.Client()
	tokens := c.Connect(p.SignIn("alice"), "low")
	pages := daemontest.Race(10, func() *daemontest.Page { return c.Refresh(tokens.Refresh) })
	for _, page := range pages {
		if got := page.Tokens().Refresh; got != pages[0].Tokens().Refresh || got == tokens.Refresh {
			t.Error("the successors differ")
		}
		p.WantCall(page.Tokens(), "get_issue", allowed)
	}
}

func TestAnUpstreamLoginIsRefreshedOnceAndForgottenEverywhere(t *testing.T) {
	t.Parallel()
	p, up := startProtected(t, on(redistest.Start(t)))
	second := addReplica(t, p.Gate)
	user := &model.User{Host: "acme", Email: "alice@example.com"}
	p.Put(user)
	logIn(p, p.Client(), "alice")
	alice := p.Agent(t, "alice")
	alice.Call("get_issue").Want(http.StatusOK, allowed)
	alice.Call("get_issue").Want(http.StatusOK, allowed)
	up.RevokeAccess("alice")
	daemontest.Race(10, func() string { return alice.Call("get_issue").Outcome() })
	catchUp(t, p.Daemon, second)
	at(0, alice).Call("get_issue").Want(http.StatusOK, allowed)
	at(1, alice).Call("get_issue").Want(http.StatusOK, allowed)
	if n := up.Counts().Refreshes; n != 1 {
		t.Errorf("the login was refreshed %d times", n)
	}

	p.Delete(user.Ref())
	again := daemontest.Tokens{Access: p.Agent(t, "alice").Token}
	p.WantCall(again, "get_issue", "upstream_unauthorized")
	p.WantCall(again, "get_issue", "upstream_unauthorized")
}
