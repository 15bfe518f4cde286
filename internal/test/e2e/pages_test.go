package e2e

import (
	"flag"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

var readmePicture = flag.Bool("readme-picture", false, "save the consent page as examples/quickstart/consent.png")

// The steps of the README, with no password given to Terraform.
func TestQuickstartConnectsWithOneURL(t *testing.T) {
	t.Parallel()
	g, upstream := startQuickstart(t, sample.Options{})
	b := openBrowser(t)
	b.open(g.cli("user", "invite", "--host", host, "--human", alice))
	b.acceptInvitation("a password of her own")

	a := g.newApp("Assistant", "").connect(g.mcpURL(), upstream, b, func() {
		b.chooseServer("tracker")
		b.slideTo(model.Medium)
		if *readmePicture {
			evaluate[bool](b, `() => { document.activeElement.blur(); return true }`)
			b.screenshot(filepath.Join(repoDir, "examples", "quickstart", "consent.png"), desktopWidth, "light")
		}
		b.proceed("[value=allow]")
	})
	a.wantTools("create_issue", "get_issue", "list_issues")
	a.wantCall("create_issue", allowed)
	a.wantCall("merge_pull_request", "trust_too_low")
}

// hostileText has markup, a right-to-left override, stacked accents, and no place to break.
var hostileText = "<img src=x onerror=alert(1)>\u202e" + "Z" + strings.Repeat("\u0301\u0316", 8) + strings.Repeat("W", 90)

func TestPagesFitAndEscapeText(t *testing.T) {
	t.Parallel()
	const newcomer, longServer = "a.newcomer.with.a.remarkably.long.address.and.no.grant@example.com", "customer_relationship_management_for_europe_and_the_middle_east"
	o, b := startOffice(t), openBrowser(t)
	plain, hostile := o.register("Assistant"), o.register(hostileText)
	page := func(name string, shows ...string) {
		t.Helper()
		b.wantText(shows...)
		if b.has("main img") || strings.Contains(b.text(), "\u202e") {
			t.Errorf("%s shows an outsider's text unescaped", name)
		}
		b.inspect(name)
	}

	invitation := o.cli("user", "invite", "--host", host, "--human", "invited@example.com")
	b.open(invitation)
	page("invitation", "Choose a password")
	b.acceptInvitation(o.password)
	page("agents-empty", "No agent is connected", o.mcpURL())
	b.signOut()
	if status := b.open(invitation); status < http.StatusBadRequest {
		t.Errorf("a used invitation gives HTTP %d", status)
	}
	page("error", "invitation")

	b.open(plain.authorizeURL(""))
	page("signin", "Continue with Acme SSO")
	b.fill("#email", newcomer)
	b.fill("#password", "not the password")
	b.submit("#password")
	page("signin-wrong", "do not match an account")
	b.signIn(newcomer, o.password)
	page("servers-empty", "You do not have access to any server yet", newcomer)

	b.signOut()
	b.signIn("low@example.com", o.password)
	page("servers", "Choose a server", "upstream")
	if b.has("#url") {
		t.Error("a person who may not bring a server is asked for its URL")
	}

	b.signOut()
	b.signIn("high@example.com", o.password)
	b.open(hostile.authorizeURL(""))
	page("servers-own", "<img src=x", longServer, "A server of your own")
	b.fill("#url", o.upstream.URL+"/around-the-grants")
	b.submit("#url")
	page("servers-own-refused", "Choose a server")

	own := daemontest.StartUpstream(t, sample.Options{})
	own.AddTool("get_"+strings.Repeat("w", 120), hostileText, "")
	b.fill("#url", own.URL)
	b.proceed("#url")
	page("trust-hostile", "have not reviewed this server", "get_www")
	b.allow(model.Low)
	o.connect(own, hostile.redeem().AccessToken).wantCall("get_issue", allowed)

	b.open(plain.authorizeURL(longServer))
	b.toggleTool("list_issues")
	b.allow(model.Medium)
	plain.redeem()

	b.open(plain.authorizeURL("protected"))
	page("upstream-login", "needs your own login")
	b.logInUpstream("high")
	b.allow(model.Low)
	plain.redeem()

	o.token("upstream", "high@example.com", "nightly-report", model.High)
	b.open(o.agentsURL())
	page("agents", "<img src=x", longServer, "Issued by an administrator", "Logins that the gateway keeps")
	b.proceed("[value=all]")
	b.wantText("No agent is connected")
}
