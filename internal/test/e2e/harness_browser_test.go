package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

// stepTimeout is how long the browser gets for one action.
const stepTimeout = time.Minute

// browser is a headless Chromium with a profile of its own. It is worked by
// keyboard alone, so a control that the Tab key cannot reach fails the test. So
// does a breach of the content security policy, or an error in a script.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func findChromium(t *testing.T) string {
	t.Helper()
	for _, name := range []string{os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatal("this test needs Chromium or Chrome: run `make setup`, or set CHROMIUM to its path")
	return ""
}

// openBrowser starts a browser that closes when the test ends.
func openBrowser(t *testing.T) *browser {
	t.Helper()
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(findChromium(t)),
		chromedp.DisableGPU,
		chromedp.WSURLReadTimeout(stepTimeout),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // as root it does not start otherwise
	})
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)

	var mu sync.Mutex
	var faults []string
	t.Cleanup(func() {
		closeTab()
		stop()
		mu.Lock()
		defer mu.Unlock()
		for _, fault := range faults {
			t.Errorf("the browser reported: %s", fault)
		}
	})
	check(t, chromedp.Listen(ctx, func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			faults = append(faults, fmt.Sprint(e.ExceptionDetails))
		case *log.EventEntryAdded:
			if e.Entry.Source == "security" {
				faults = append(faults, e.Entry.Text)
			}
		}
	}))
	return &browser{t: t, ctx: ctx}
}

// in returns the same browser for use in a subtest.
func (b *browser) in(t *testing.T) *browser { return &browser{t: t, ctx: b.ctx} }

// perform runs an action, and ends the test if it fails.
func perform[T any](b *browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, stepTimeout)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	check(b.t, err)
	return result
}

// evaluate calls a JavaScript function in the page.
func evaluate[T any](b *browser, function string, args ...any) T {
	b.t.Helper()
	list, err := json.Marshal(append([]any{}, args...))
	check(b.t, err)
	return perform(b, chromedp.Evaluate[T](fmt.Sprintf("(%s)(...%s)", function, list)))
}

// load runs an action that leads to a new page, and returns that page's status.
func (b *browser) load(action chromedp.Action[chromedp.Void]) int {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, stepTimeout)
	defer cancel()
	response, err := chromedp.RunResponse(ctx, action)
	check(b.t, err)
	return int(response.Status)
}

// open goes to a URL, and returns the status of the page at which it ends.
func (b *browser) open(url string) int {
	b.t.Helper()
	return b.load(chromedp.Navigate(url))
}

// text is what the page shows.
func (b *browser) text() string {
	b.t.Helper()
	return evaluate[string](b, `() => document.body.innerText`)
}

func (b *browser) wantText(parts ...string) {
	b.t.Helper()
	wantText(b.t, b.text(), parts...)
}

// has reports whether any element matches a CSS selector.
func (b *browser) has(selector string) bool {
	b.t.Helper()
	return evaluate[bool](b, `s => document.querySelector(s) !== null`, selector)
}

// press types text, or the keys of package kb.
func (b *browser) press(keys string) {
	b.t.Helper()
	perform(b, chromedp.KeyEvent(keys))
}

// pressUntilFocused repeats a key until the focus is on an element that matches.
func (b *browser) pressUntilFocused(key, selector string) {
	b.t.Helper()
	const maxPresses = 60
	for range maxPresses {
		if evaluate[bool](b, `s => document.activeElement.matches(s)`, selector) {
			return
		}
		b.press(key)
	}
	b.t.Fatalf("the keyboard does not reach %s on this page:\n%s", selector, b.text())
}

func (b *browser) tabTo(selector string) {
	b.t.Helper()
	b.pressUntilFocused(kb.Tab, selector)
}

// fill replaces the text of a field.
func (b *browser) fill(selector, text string) {
	b.t.Helper()
	b.tabTo(selector)
	evaluate[bool](b, `() => { document.activeElement.select(); return true }`)
	b.press(text)
}

// submit presses Enter on a button or link, and returns the next page's status.
func (b *browser) submit(selector string) int {
	b.t.Helper()
	b.tabTo(selector)
	return b.load(chromedp.KeyEvent(kb.Enter))
}

// forgetCookies makes the browser a stranger to every site.
func (b *browser) forgetCookies() {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, network.ClearBrowserCookies, cdp.Empty{})
	check(b.t, err)
}
