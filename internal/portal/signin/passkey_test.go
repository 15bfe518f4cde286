package signin_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/signin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestPasskeys(t *testing.T) {
	var ahead daemontest.Clock
	now := func() time.Time { return time.Now().Add(ahead.Now().Sub(time.Time{})) }
	p := daemontest.StartPortal(t, func(c *daemon.Config) { c.Clock = now })
	p.GatewayURL = strings.Replace(p.GatewayURL, "127.0.0.1", "localhost", 1) // WebAuthn takes no IP address
	p.SetHost(model.Host{})
	declareTeam(p, "devs")
	box, corp := signin.StartMailbox(t, nil, false), p.IdP.Declaration("acme", "corp")
	keys := &model.IdentityProvider{Host: "acme", Name: "keys", Type: model.Passkey}
	p.Put(keys, box.Declaration("example.com"), user("alice", ""))
	b := openChromium(t, p.GatewayURL)
	b.shoot("page")

	atProvider := func(groups ...string) {
		t.Helper()
		claims := daemontest.Verified("alice@example.com", groups...)
		claims["auth_time"] = now().Unix()
		p.IdP.SignInAs(claims)
		b.afresh()
		b.click(`[action="/signin/corp"] button`, "My agents")
	}
	enrol := func() {
		t.Helper()
		b.open("/passkeys", "no passkey yet")
		b.fill("#label", "<b>Laptop</b>")
		b.click("#add", "<b>Laptop</b>")
	}
	withPasskey := func(want string) {
		t.Helper()
		b.afresh()
		b.click("#passkey", want)
	}
	// A scripted browser follows no redirect to this origin.
	connect := func() daemontest.Tokens {
		t.Helper()
		client := p.Client()
		b.open(strings.TrimPrefix(client.AuthorizeURL("resource", p.GatewayURL+"/mcp/tracker"), p.GatewayURL), "Editor")
		return client.Redeem(b.scripted().Get(perform(b, chromedp.Location())).Allow("high")).Tokens()
	}
	const refused = "does not work here"

	withPasskey("No passkey was used")
	b.shoot("ceremony")
	atProvider("devs")
	enrol()
	b.shoot("passkeys")
	b.click("#add", "already holds")
	withPasskey("alice@example.com")
	tokens := connect()
	p.WantCall(tokens, "create_issue", daemontest.Allowed)

	t.Log("an assertion needs user verification and a true signature")
	for _, bits := range []webauthn.SetResponseOverrideBitsParams{{IsBadUV: new(true)}, {IsBogusSignature: new(true)}} {
		bits.AuthenticatorID = b.authenticator
		command(b, webauthn.SetResponseOverrideBits, bits)
		withPasskey(refused)
	}
	command(b, webauthn.SetResponseOverrideBits, webauthn.SetResponseOverrideBitsParams{AuthenticatorID: b.authenticator})

	t.Log("a passkey pauses without the provider, and follows the latest groups there")
	ahead.Advance(31 * model.Day)
	withPasskey("has paused")
	atProvider("others")
	withPasskey("alice@example.com")
	p.WantCall(connect(), "create_issue", "tool_not_granted")

	t.Log("an exclusive domain ends its sessions, and leaves it step-up")
	corp.ExclusiveDomains = []string{"example.com"}
	p.Put(corp, &model.ApprovalPolicy{Host: "acme", Name: "fresh", StepUp: true, StepUpMaxAge: "5m", ExpiresAfter: "1h"})
	p.WantCall(tokens, "get_issue", "session_revoked")
	withPasskey("must sign in with corp")
	b.shoot("exclusive")
	atProvider("devs")
	b.open("/passkeys", "Laptop")
	ahead.Advance(6 * time.Minute)
	b.click("[name=remove]", "first prove that it is you")
	b.shoot("stale")
	p.RequireApproval("create_issue")
	tokens = connect()
	failure, _ := p.WantCall(tokens, "create_issue", string(policy.ApprovalRequired)).Failure()
	b.open("/approvals/"+failure.Data.ApprovalID, "Sign in again to approve")
	b.click("a.primary", "needs a fresh sign-in")
	before := b.scripted()
	b.click("#passkey", "exactly these arguments")
	b.click("[value=approve]", "Approved.")
	p.WantCall(tokens, "create_issue", daemontest.Allowed)
	p.WantCall(connect(), "create_issue", string(policy.ApprovalRequired)) // and not refused: the browser still has the group
	before.Stepping().Get(p.GatewayURL + "/agents").Want(http.StatusSeeOther)

	t.Log("it can be removed")
	corp.ExclusiveDomains = nil
	p.Put(corp)
	b.open("/passkeys", "Laptop")
	b.click("[name=remove]", "Removed")
	withPasskey(refused)

	t.Log("it dies for good with what it rests on")
	for _, end := range []func(){
		func() {
			p.Put(&model.User{Host: "acme", Email: "alice@example.com", Disabled: true}, user("alice", ""))
		},
		func() { p.Delete(user("alice", "").Ref()) },
		func() { p.Revoke("alice") },
		func() { p.Delete(box.Declaration().Ref()); p.Put(box.Declaration("example.com")) },
		func() { p.Delete(keys.Ref()); p.Put(keys) },
	} {
		b.afresh()
		b.fill("#email", "alice@example.com")
		b.click(`[formaction="/signin/mail"]`, "Check your email")
		b.fill("#code", codeFor(t, box, "alice@example.com"))
		b.shoot("code")
		b.click(".primary", "My agents")
		command(b, webauthn.ClearCredentials, webauthn.ClearCredentialsParams{AuthenticatorID: b.authenticator})
		enrol()
		end()
		withPasskey(refused)
	}
}
