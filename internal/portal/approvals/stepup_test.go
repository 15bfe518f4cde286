package approvals_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func startStepUp(t *testing.T) (d desk, id string) {
	d = start(t)
	d.Put(&model.ApprovalPolicy{Host: "acme", Name: "fresh", StepUp: true, StepUpMaxAge: "1m", ExpiresAfter: "1h"})
	return d, d.Ask(d.agent, send, "{}")
}

// again follows the link to a fresh sign-in, which the person must need.
func (d desk) again(b *daemontest.Browser, id string) *daemontest.Page {
	page := d.vote(b, id, "approve").Want(http.StatusForbidden, "Sign in again to approve")
	d.WantStatus(id, "pending")
	return b.Get(d.GatewayURL+page.All(".primary")[0].Attr("href")).Want(http.StatusOK, "needs a fresh sign-in")
}

func TestStepUpByPassword(t *testing.T) {
	d, id := startStepUp(t)
	const password = "a long enough password"
	d.Put(&model.User{Host: "acme", Email: "alice@example.com", Password: password})
	alice := daemontest.NewBrowser(t)
	alice.Get(d.url(id)).Submit("email", "alice@example.com", "password", password).Want(http.StatusOK, "exactly these arguments")
	d.Clock.Advance(time.Minute + time.Second)
	d.again(alice, id).Submit("email", "alice@example.com", "password", "not the password").Want(http.StatusUnauthorized, "needs a fresh sign-in")
	d.vote(alice, d.Ask(d.agent, send, `{"n":1}`), "deny").Want(http.StatusOK, "Denied.")
	d.again(alice, id).Submit("email", "alice@example.com", "password", password).Submit("action", "approve").Want(http.StatusOK, "Approved.")
	d.Want(d.agent, send, "{}", allowed)
}

func TestStepUpAtAnIdentityProvider(t *testing.T) {
	d, id := startStepUp(t)
	alice := d.Portal().SignIn("alice")
	alice.Get(d.url(id)).Want(http.StatusOK, "auth_time")
	signIn := func(authTime any) *daemontest.Page {
		claims := daemontest.Verified("alice@example.com")
		claims["auth_time"] = authTime
		d.Portal().IdP.SignInAs(claims)
		leaving := alice.Stepping().Send(d.again(alice, id).Form("/signin/corp"))
		if leaving.Param("prompt") != "login" || leaving.Param("max_age") != "0" {
			t.Errorf("sent to %s", leaving.Location())
		}
		return alice.Get(leaving.Location()).Want(http.StatusOK, "exactly these arguments")
	}
	now := d.Clock.Now().Unix()
	for _, notFresh := range []any{nil, "now", now - 120, now + 3600} {
		signIn(notFresh)
	}
	signIn(now).Submit("action", "approve").Want(http.StatusOK, "Approved.")
	d.Want(d.agent, send, "{}", allowed)
}
