package bundle_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func (f *fixture) ask(c daemontest.Client, b *daemontest.Browser) *daemontest.Page {
	return b.Get(c.AuthorizeURL("resource", f.GatewayURL+"/mcp/work"))
}

func allow(page *daemontest.Page, pairs ...string) *daemontest.Page {
	return page.Submit(append(pairs, "action", "allow")...)
}

func TestOneConsentWithALevelForEachServer(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	f.grant("wiki", model.Medium)
	c, alice := f.Client(), f.SignIn("alice")
	page := alice.Get(c.AuthorizeURL()).Want(http.StatusOK, "a bundle of tracker, wiki").Submit("server", "work", "action", "choose")
	page.Want(http.StatusOK, "Beyond your access", "delete_repo", "3 of 7 usable")
	allow(page, "trust.wiki", "3").Want(http.StatusForbidden, "up to medium")
	allow(page, "trust.wiki", "none", "trust.tracker", "none").Want(http.StatusBadRequest, "at least one")
	tokens := c.Redeem(allow(page, "trust.tracker", "1", "trust.wiki", "2").Code()).Tokens()
	first := f.agent(c.Refresh(tokens.Refresh).Tokens().Access)
	f.want(first, "wiki_create_issue", allowed)
	f.want(first, "tracker_create_issue", "trust_too_low")
	f.want(first, "tracker_get_secret", allowed)

	// What is taken away goes at once, and what is added only to a new session.
	code := allow(f.ask(c, alice).Want(http.StatusOK, "connected already"), "trust.tracker", "2", "tool.tracker", "create_issue", "trust.wiki", "none").Code()
	f.want(first, "wiki_get_issue", "server_not_in_bundle")
	f.want(first, "tracker_get_secret", string(policy.OutsideScope))
	f.want(first, "tracker_create_issue", "trust_too_low")
	second := f.agent(c.Redeem(code).Tokens().Access)
	f.want(first, "tracker_create_issue", "session_revoked")
	f.want(second, "tracker_create_issue", allowed)
	third := f.agent(c.Redeem(allow(f.ask(c, alice), "trust.wiki", "1").Code()).Tokens().Access)
	f.want(second, "wiki_get_issue", "session_revoked")
	f.want(third, "wiki_get_issue", allowed)

	// A code that is held back does not sit out a revocation.
	code = allow(f.ask(c, alice), "trust.wiki", "2").Code()
	_, err := f.Admin.RevokeSessions(t.Context(), adminapi.SessionFilter{Server: "wiki"})
	must(t, err)
	f.want(f.agent(c.Redeem(code).Tokens().Access), "wiki_get_issue", "server_not_in_bundle")

	bobs := f.ask(c, f.SignIn("bob")).Want(http.StatusOK, "tracker")
	if strings.Contains(bobs.Text(), "wiki") {
		t.Error("bob is shown a server on which he has no grant")
	}
	allow(bobs, "trust.tracker", "1", "trust.wiki", "1", "offered.wiki", "0").Want(http.StatusForbidden)
	f.ask(c, f.SignIn("carol")).Want(http.StatusForbidden, "do not have access")
}

func TestMyAgentsShowsEachServerOfABundle(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	c, alice := f.Client(), f.SignIn("alice")
	a := f.agent(c.Redeem(allow(f.ask(c, alice), "trust.tracker", "1", "tool.tracker", "get_issue", "trust.wiki", "3").Code()).Tokens().Access)
	mine := func(want ...string) *daemontest.Page {
		return alice.Get(f.GatewayURL+"/agents").Want(http.StatusOK, want...)
	}
	mine("Through the bundle work", "tracker · low trust · 1 chosen tool", "wiki · high trust")
	f.grant("wiki", model.Medium)
	mine("wiki · high trust, limited to medium by your grant")
	f.setBundle("tracker")
	if text := mine("tracker").Text(); strings.Contains(text, "wiki") {
		t.Errorf("a server that has left the bundle is shown: %s", text)
	}
	f.SignIn("bob").Get(f.GatewayURL+"/agents").Want(http.StatusOK, "No agent is connected")

	f.want(a, "tracker_get_issue", allowed)
	sessions, err := f.Admin.Sessions(t.Context(), adminapi.SessionFilter{Server: "work"}, false)
	must(t, err)
	mine().Submit("revoke", sessions[0].ID).Want(http.StatusOK, "Revoked.", "No agent is connected")
	f.want(a, "tracker_get_issue", "session_revoked")
}

func TestAMemberThatNeedsALogin(t *testing.T) {
	t.Parallel()
	f := start(t, stateless, daemontest.AllowLoopback)
	up := daemontest.StartProtected(t, daemontest.ProtectedOptions{Sample: daemontest.Plain})
	f.addServer("mail", up.URL)
	f.setBundle("tracker", "mail")
	c := f.Client()
	page := f.ask(c, f.SignIn("alice")).Want(http.StatusOK, "mail needs your own login").Submit("login", "mail").Submit("person", "alice")
	tokens := c.Redeem(allow(page, "trust.mail", "1").Code()).Tokens()
	a := f.agent(tokens.Access)
	a.Call("mail_get_issue").Want(http.StatusOK, allowed)
	up.Revoke("alice")
	a.Call("mail_get_issue").Want(http.StatusOK, "upstream_login_required")
	if got := a.Request("tools/list", `{}`).Want(http.StatusOK, allowed).Text(); strings.Contains(got, "mail_") || !strings.Contains(got, "tracker_get_issue") {
		t.Errorf("the list is %s", got)
	}
	f.want(f.agent(c.Refresh(tokens.Refresh).Tokens().Access), "tracker_get_issue", allowed)
	if got := up.Callers(); !slices.Equal(got, []string{"alice"}) {
		t.Errorf("the calls were made as %q", got)
	}
}

// TestThePreviewFollowsTheLevel saves a picture of the page if MCPGATE_SCREENSHOTS names a directory.
func TestThePreviewFollowsTheLevel(t *testing.T) {
	t.Parallel()
	f := start(t, stateless, daemontest.AllowLoopback)
	f.grant("wiki", model.Medium)
	f.addServer("mail", daemontest.StartProtected(t, daemontest.ProtectedOptions{Sample: daemontest.Plain}).URL)
	f.setBundle("tracker", "wiki", "mail")
	page := f.ask(f.Client(), f.SignIn("alice")).Want(http.StatusOK)
	gateway, _ := url.Parse(f.GatewayURL)
	assets := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(gateway) }}
	origin := daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" {
			assets.ServeHTTP(w, r)
			return
		}
		maps.Copy(w.Header(), page.Header)
		_, _ = io.WriteString(w, page.Body)
	}))

	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.DisableGPU, chromedp.WSURLReadTimeout(2*time.Minute), chromedp.WindowSize(800, 1750),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	if path := os.Getenv("CHROMIUM"); path != "" {
		options = append(options, chromedp.ExecPath(path))
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	defer stop()
	ctx, closeTab := chromedp.NewContext(allocator)
	defer closeTab()
	_, err := chromedp.RunResponse(ctx, chromedp.Navigate(origin))
	must(t, err)
	for _, c := range [][2]string{{"3", "7 Allowed, 0 Denied"}, {"none", "0 Allowed, 7 Denied"}, {"1", "3 Allowed, 4 Denied"}, {"2", "5 Allowed, 2 Denied"}} {
		got, err := chromedp.Run(ctx, chromedp.Evaluate[string](fmt.Sprintf(`(() => {
			const level = document.querySelector('[name="trust.tracker"][value=%q]'), member = level.closest(".member");
			level.click();
			member.querySelector("details").open = true;
			const shown = [...member.querySelectorAll(".badge")].filter(b => b.checkVisibility());
			return ["Allowed", "Denied"].map(word => shown.filter(b => b.textContent == word).length + " " + word).join(", ");
		})()`, c[0])))
		if err != nil || got != c[1] {
			t.Errorf("at level %s the page shows %s, want %s; error %v", c[0], got, c[1], err)
		}
	}
	if dir := os.Getenv("MCPGATE_SCREENSHOTS"); dir != "" {
		picture, err := chromedp.Run(ctx, chromedp.CaptureScreenshot())
		must(t, errors.Join(err, os.WriteFile(filepath.Join(dir, "bundle-consent.png"), picture, 0o600)))
	}
}
