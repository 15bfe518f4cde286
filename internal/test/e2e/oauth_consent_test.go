package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/google/go-cmp/cmp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestSliderShowsWhatCallsThenDo(t *testing.T) {
	t.Parallel()
	o, b := startOffice(t), openBrowser(t)
	usable := map[model.Trust]int{model.Low: 2, model.Medium: 4, model.High: 6}

	for _, ceiling := range model.Trusts {
		t.Run("up to "+string(ceiling), func(t *testing.T) {
			o, b := o.in(t), b.in(t)
			b.forgetCookies()
			b.open(o.agentsURL())
			b.signIn(string(ceiling)+"@example.com", o.password)
			client := o.register("Assistant")

			for _, level := range model.Trusts[:ceiling.Rank()] {
				b.open(client.authorizeURL("upstream"))
				b.tabTo("#trust")
				b.press(kb.End + kb.ArrowRight + kb.PageUp)
				perform(b, chromedp.Click(`//*[@class="stops"]/button[@value="3"]`))
				if got := b.level(); got != ceiling {
					t.Errorf("the slider goes up to %s, want %s", got, ceiling)
				}

				b.slideTo(level)
				b.wantText(fmt.Sprintf("%d of 7 usable", usable[level]))
				b.inspect(fmt.Sprintf("trust-%s-of-%s", level, ceiling))
				badges := b.badges()
				b.proceed("[value=allow]")

				a := o.connect(o.upstream, client.redeem().AccessToken)
				var shownAllowed []string
				for tool, badge := range badges {
					switch {
					case badge == "Allowed":
						shownAllowed = append(shownAllowed, tool)
						a.wantCall(tool, allowed)
					case badge != "Denied":
						t.Errorf("%s has the badge %q", tool, badge)
					case tool == "get_secret":
						a.wantCall(tool, "tool_denied")
					default:
						a.wantCall(tool, "trust_too_low")
					}
				}
				a.wantTools(shownAllowed...)
				if len(shownAllowed) != usable[level] {
					t.Errorf("at %s trust the page allows %q, want %d tools", level, shownAllowed, usable[level])
				}
			}
		})
	}
}

func TestSessionFromConsentToRevocation(t *testing.T) {
	t.Parallel()
	o := startOffice(t)
	// The Go SDK refreshes a token that has less than ten seconds left.
	check(t, o.policy.Write("short_override.tf", `resource "mcpgate_host" "acme" { access_token_lifetime = "9s" }`))
	o.terraform(o.policy, "apply", "-auto-approve")

	b, app := o.signedIn("medium@example.com"), o.newApp("Editor", "")
	a := app.connect(o.mcpURL()+"/upstream", o.upstream, b, func() {
		b.slideTo(model.Medium)
		b.toggleTool("create_issue")
		if got := b.badges()["create_issue"]; got != "Denied" {
			t.Errorf("an unticked tool has the badge %q", got)
		}
		b.wantText("3 of 7 usable")
		b.proceed("[value=allow]")
	})
	a.wantTools("get_issue", "list_issues", "merge_pull_request")
	a.wantCall("create_issue", string(policy.OutsideScope))

	before := app.token().RefreshToken
	o.restart("--allow-outbound", "127.0.0.1")
	a.wantCall("merge_pull_request", allowed)
	if app.token().RefreshToken == before {
		t.Error("the client still has its first refresh token")
	}

	bystander := o.register("Bystander")
	b.open(bystander.authorizeURL("upstream"))
	b.allow(model.Low)
	kept := bystander.redeem()

	b.open(o.agentsURL())
	b.wantText("Editor", "medium trust", "3 chosen tools")
	last := app.token().AccessToken
	o.wantStatus("", last, http.StatusOK)
	b.proceed(`[aria-label="Revoke Editor on upstream"]`)
	o.wantStatus("", last, http.StatusUnauthorized)
	b.wantText("Revoked.", "Bystander")
	ran := len(o.upstream.Calls())
	err := app.withPerson(b, a.getIssue, func() { b.proceed("[value=deny]") })
	if err == nil || len(o.upstream.Calls()) != ran {
		t.Errorf("a call after the revocation, with consent declined, gave %v, and the upstream has run %q", err, o.upstream.Calls())
	}
	kept, err = bystander.refresh(kept)
	check(t, err)
	o.wantStatus("", kept.AccessToken, http.StatusOK)
}

func TestUpstreamLogin(t *testing.T) {
	t.Parallel()
	o, b := startOffice(t), openBrowser(t)
	connect := func(email, account string) (*app, *agent) {
		b.forgetCookies()
		o.idp.SignInAs(daemontest.Verified(email, platformGroup))
		app, pages := o.newApp("Assistant", ""), o.protected.Counts().LoginPages
		return app, app.connect(o.mcpURL(), o.protected.Upstream, b, func() {
			b.signInWith("sso")
			b.chooseServer("protected")
			b.wantText("needs your own login")
			if o.protected.Counts().LoginPages != pages {
				t.Error("the browser went to the server's login before the person agreed")
			}
			b.logInUpstream(account)
			b.wantText("create_issue")
			b.allow(model.Medium)
		})
	}
	_, alices := connect(alice, "alice-there")
	bobsApp, bobs := connect(bob, "bob-there")
	alices.wantCall("get_issue", allowed)
	bobs.wantCall("create_issue", allowed)
	bobs.wantCall("delete_repo", "trust_too_low")

	// His dead token makes Bob's client open the browser, and leaves Alice alone.
	o.protected.Revoke("bob-there")
	check(t, bobsApp.withPerson(b, bobs.getIssue, func() {
		b.chooseServer("protected")
		b.logInUpstream("bob-again")
		b.allow(model.Medium)
	}))
	alices.wantCall("get_issue", allowed)

	if diff := cmp.Diff([]string{"alice-there", "bob-there", "bob-again", "alice-there"}, o.protected.Callers()); diff != "" {
		t.Errorf("whose token each call carried (-want +got):\n%s", diff)
	}
}
