package daemontest

import (
	"cmp"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"sync"
	"testing"

	"golang.org/x/net/html"
)

// ownSites holds the origins that this package serves. A [Browser] follows a
// redirect to no other, so a test can name any address without reaching it.
var ownSites sync.Map

// ownSite adds an origin until the test ends, after which its port may be anyone's.
func ownSite(t testing.TB, origin string) {
	ownSites.Store(origin, t)
	t.Cleanup(func() { ownSites.CompareAndDelete(origin, t) })
}

// Browser keeps cookies and sends forms, and runs no script.
type Browser struct {
	t      testing.TB
	header http.Header
	client *http.Client
}

// NewBrowser returns a browser with no cookies.
func NewBrowser(t testing.TB) *Browser {
	jar, _ := cookiejar.New(nil) // fails only on bad options
	return &Browser{t: t, header: http.Header{}, client: &http.Client{
		Jar: jar, Timeout: waitLimit, Transport: &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(r *http.Request, via []*http.Request) error {
			if _, own := ownSites.Load(r.URL.Scheme + "://" + r.URL.Host); !own || len(via) > 10 {
				return http.ErrUseLastResponse
			}
			return nil
		},
	}}
}

// With returns the same browser, sending one more header.
func (b *Browser) With(name, value string) *Browser {
	next := &Browser{t: b.t, header: b.header.Clone(), client: b.client}
	next.header.Set(name, value)
	return next
}

// Stepping returns the same browser, following no redirect.
func (b *Browser) Stepping() *Browser {
	client := *b.client
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Browser{t: b.t, header: b.header, client: &client}
}

// Get opens a page.
func (b *Browser) Get(address string) *Page {
	b.t.Helper()
	return b.Do(http.MethodGet, address, "")
}

// Send sends a form, which may come from another browser's page. pairs are
// names and values that replace its own; an empty value removes a field.
func (b *Browser) Send(f Form, pairs ...string) *Page {
	b.t.Helper()
	return b.With("Content-Type", "application/x-www-form-urlencoded").Do(http.MethodPost, f.Action, replace(f.Values, pairs).Encode())
}

func replace(values url.Values, pairs []string) url.Values {
	next, _ := url.ParseQuery(values.Encode())
	for i := 0; i < len(pairs); i += 2 {
		next.Del(pairs[i])
	}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			next.Add(pairs[i], pairs[i+1])
		}
	}
	return next
}

// Do makes any request.
func (b *Browser) Do(method, address, body string) *Page {
	b.t.Helper()
	req, err := http.NewRequestWithContext(b.t.Context(), method, address, strings.NewReader(body))
	if err != nil {
		b.t.Fatal(err)
	}
	req.Header, req.Host = b.header.Clone(), cmp.Or(b.header.Get("Host"), req.Host)
	resp, err := b.client.Do(req)
	if err != nil {
		b.t.Fatal(err)
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		b.t.Fatal(err)
	}
	root, err := html.Parse(strings.NewReader(string(data)))
	if err != nil {
		b.t.Fatal(err)
	}
	return &Page{Status: resp.StatusCode, Header: resp.Header, URL: resp.Request.URL, Body: string(data), Element: Element{root}, browser: b}
}
