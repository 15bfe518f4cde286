package e2e

import (
	"flag"
	"os"
	"path/filepath"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

var screenshotDir = flag.String("screenshots", "", "save a picture of every inspected page in this `directory`")

const (
	phoneWidth   = 360
	desktopWidth = 760
)

// pageFaults lists what is wrong with the page at its present width.
const pageFaults = `() => {
	const faults = [], all = (s) => [...document.querySelectorAll(s)];
	const report = (fault, elements) => faults.push(...elements.map((e) => fault + ": " + e.outerHTML.slice(0, 120)));
	const root = document.documentElement, edge = document.querySelector("main").getBoundingClientRect().right;
	if (root.scrollWidth > root.clientWidth) faults.push("the page scrolls sideways");
	report("sticks out", all("main *").filter((e) => e.getBoundingClientRect().right > edge));
	report("is cut off", all("main *:not(input)").filter((e) => getComputedStyle(e).overflowX === "hidden" && e.scrollWidth > e.clientWidth));
	report("has no label", all("input:not([type=hidden])").filter((e) => e.labels.length === 0));
	report("is inline code", all("script:not([src]), style, [onerror], [onclick]"));
	report("is from outside", all("[src], link").filter((e) => new URL(e.src ?? e.href).origin !== location.origin));
	if (all("h1").length !== 1) faults.push("the page needs one h1");
	return faults;
}`

// inspect checks the present page at phone and at desktop width. The name is
// that of its screenshots.
func (b *browser) inspect(name string) {
	b.t.Helper()
	for _, screen := range []struct {
		name  string
		width int64
	}{{"phone", phoneWidth}, {"desktop", desktopWidth}} {
		b.resize(screen.width, 640)
		for _, fault := range evaluate[[]string](b, pageFaults) {
			b.t.Errorf("%s, on a %s: %s", name, screen.name, fault)
		}
		if *screenshotDir == "" {
			continue
		}
		for _, scheme := range []string{"dark", "light"} {
			b.screenshot(filepath.Join(*screenshotDir, name+"-"+screen.name+"-"+scheme+".png"), screen.width, scheme)
		}
	}
}

func (b *browser) resize(width, height int64) {
	b.t.Helper()
	perform(b, chromedp.EmulateViewport(width, height))
}

// screenshot saves the whole page as a PNG, in the light or dark scheme.
func (b *browser) screenshot(path string, width int64, scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(b.t, err)
	b.resize(width, 1)
	b.resize(width, evaluate[int64](b, `() => document.documentElement.scrollHeight`))
	check(b.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(b.t, os.WriteFile(path, perform(b, chromedp.CaptureScreenshot()), 0o644))
}
