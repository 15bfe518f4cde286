package web

import (
	"crypto/rand"
	"net/http"
	"strings"
)

// One cookie identifies the browser. Before sign-in it is a random value that
// is stored nowhere, and serves only to bind forms to the browser.

const maxCookieLength = 256

func (r *Request) secure() bool { return strings.HasPrefix(r.Tenant.Origin, "https:") }

// cookieName holds the host's name, because browsers share cookies across
// ports. The prefix keeps other subdomains from setting it.
func (r *Request) cookieName() string {
	if r.secure() {
		return "__Host-mcpgate-" + r.Tenant.Name
	}
	return "mcpgate-" + r.Tenant.Name
}

// Browser returns the value of the browser's cookie, or "" if it has none.
func (r *Request) Browser() string {
	if r.cookie == "" {
		if c, err := r.Cookie(r.cookieName()); err == nil && len(c.Value) <= maxCookieLength {
			r.cookie = c.Value
		}
	}
	return r.cookie
}

// SetBrowser replaces the browser's cookie.
func (r *Request) SetBrowser(value string) {
	r.cookie = value
	// Lax, because the browser comes to us from clients and identity providers.
	http.SetCookie(r.W, &http.Cookie{Name: r.cookieName(), Value: value, Path: "/", HttpOnly: true, Secure: r.secure(), SameSite: http.SameSiteLaxMode})
}

func (r *Request) csrfToken() string {
	// Another site's POST arrives without the cookie, and a new one would sign the person out.
	if r.Browser() == "" && r.Method != http.MethodPost {
		r.SetBrowser(rand.Text())
	}
	return r.site.Key.Tag("csrf", r.Tenant.Name, r.Browser())
}

// checkForm parses a POST, and checks that one of our own pages sent it.
func (r *Request) checkForm() error {
	if r.ParseForm() != nil {
		return &Problem{Status: http.StatusBadRequest, Title: "The form could not be read", Message: "It was malformed, or larger than 1 MiB. Go back and try again."}
	}
	origin, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
	ownPage := site == "same-origin" || site == "" && (origin == "" || origin == r.Tenant.Origin)
	if !ownPage || r.Browser() == "" || !r.site.Key.HasTag(r.PostForm.Get("csrf"), "csrf", r.Tenant.Name, r.Browser()) {
		return &Problem{Status: http.StatusForbidden, Title: "This page has expired",
			Message: "The form did not come from a current page of this site, so nothing was done. Go back, reload the page and try again. Cookies must be allowed."}
	}
	return nil
}
