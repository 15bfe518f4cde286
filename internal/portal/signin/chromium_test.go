package signin_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// chromium is a headless browser with a virtual authenticator.
type chromium struct {
	t             *testing.T
	ctx           context.Context
	origin        string
	authenticator webauthn.AuthenticatorID
}

func openChromium(t *testing.T, origin string) *chromium {
	names := []string{os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"}
	found := slices.IndexFunc(names, func(name string) bool { _, err := exec.LookPath(name); return err == nil })
	if found < 0 {
		t.Fatal("this test needs Chromium or Chrome: run `make setup`, or set CHROMIUM to its path")
	}
	limited, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	allocator, stop := chromedp.NewExecAllocator(limited, slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(names[found]), chromedp.DisableGPU, chromedp.WSURLReadTimeout(time.Minute), chromedp.WindowSize(800, 800),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // as root it does not start otherwise
	})...)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(func() { closeTab(); stop(); cancel() })
	b := &chromium{t: t, ctx: ctx, origin: origin}
	b.open("/signin", "Sign in")
	command(b, webauthn.Enable, webauthn.EnableParams{})
	b.authenticator = command(b, webauthn.AddVirtualAuthenticator, webauthn.AddVirtualAuthenticatorParams{Options: &webauthn.VirtualAuthenticatorOptions{
		Protocol: "ctap2", Transport: "internal", HasResidentKey: true, HasUserVerification: true, IsUserVerified: true, AutomaticPresenceSimulation: true,
	}}).AuthenticatorID
	return b
}

func command[P, R any](b *chromium, c cdp.Command[P, R], params P) R {
	b.t.Helper()
	result, err := chromedp.Call(b.ctx, c, params)
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

func perform[T any](b *chromium, action chromedp.Action[T]) T {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, action)
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

// await waits, through any redirects, for a new page with a text.
func (b *chromium) await(want string) {
	b.t.Helper()
	var text string
	for end := time.Now().Add(time.Minute); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		// It fails between pages.
		text, _ = chromedp.Run(b.ctx, chromedp.Evaluate[string](`window.left || document.readyState != "complete" ? "" : document.body.innerText`))
		if strings.Contains(text, want) {
			return
		}
	}
	b.t.Fatalf("waited for %q on this page:\n%s", want, text)
}

func (b *chromium) open(path, want string) {
	b.t.Helper()
	perform(b, chromedp.Navigate(b.origin+path))
	b.await(want)
}

func (b *chromium) click(selector, want string) {
	b.t.Helper()
	perform(b, chromedp.Evaluate[bool](fmt.Sprintf(`document.querySelector(%q).click(), window.left = true`, selector)))
	b.await(want)
}

func (b *chromium) fill(selector, text string) {
	b.t.Helper()
	perform(b, chromedp.Evaluate[string](fmt.Sprintf(`document.querySelector(%q).value = %q`, selector, text)))
}

// afresh opens the sign-in page as a stranger who has the same authenticator.
func (b *chromium) afresh() {
	b.t.Helper()
	command(b, network.ClearBrowserCookies, cdp.Empty{})
	b.open("/signin", "Sign in to")
}

// scripted returns a browser with the same cookie.
func (b *chromium) scripted() *daemontest.Browser {
	cookie := command(b, network.GetCookies, network.GetCookiesParams{URLs: []string{b.origin}}).Cookies[0]
	return daemontest.NewBrowser(b.t).With("Cookie", cookie.Name+"="+cookie.Value)
}

// shoot saves a picture of the page in $MCPGATE_SCREENSHOTS, if that is set.
func (b *chromium) shoot(name string) {
	b.t.Helper()
	if dir := os.Getenv("MCPGATE_SCREENSHOTS"); dir != "" {
		if err := os.WriteFile(filepath.Join(dir, "signin-"+name+".png"), perform(b, chromedp.FullScreenshot(100)), 0o600); err != nil {
			b.t.Fatal(err)
		}
	}
}
