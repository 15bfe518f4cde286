package console

import (
	"crypto/rand"
	"net/http"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

// One cookie identifies the browser. Before sign-in it is a random value that is
// stored nowhere, and binds forms and a person's code to the browser.

const maxCookieLength = 64

// secure believes X-Forwarded-Proto from anyone: it can only make a cookie stricter.
func (r *request) secure() bool {
	return r.TLS != nil || strings.HasPrefix(r.console.origin, "https:") || r.Header.Get("X-Forwarded-Proto") == "https"
}

// emptyCookie has a name that no host's cookie can have. Browsers share cookies
// across ports, so without the prefix it is at least kept to the console's path.
func (r *request) emptyCookie() *http.Cookie {
	// Lax, because people come back from their host.
	cookie := &http.Cookie{Name: "mcpgate_console", Path: Home, HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if r.secure() {
		cookie.Name, cookie.Path, cookie.Secure = "__Host-"+cookie.Name, "/", true
	}
	return cookie
}

// browser returns the value of the browser's cookie, or "" if it has none.
func (r *request) browser() string {
	if r.cookie == "" {
		if c, err := r.Cookie(r.emptyCookie().Name); err == nil && len(c.Value) <= maxCookieLength {
			r.cookie = c.Value
		}
	}
	return r.cookie
}

// newBrowser gives the browser a new cookie.
func (r *request) newBrowser() {
	cookie := r.emptyCookie()
	cookie.Value = rand.Text()
	r.cookie = cookie.Value
	http.SetCookie(r.w, cookie)
}

// tag returns a value that only this browser is given, for one purpose.
func (r *request) tag(purpose string) string {
	// Another site's POST arrives without the cookie, and a new one would sign the visitor out.
	if r.browser() == "" && r.Method != http.MethodPost {
		r.newBrowser()
	}
	return r.console.api.Key.Tag("console", purpose, r.browser())
}

func (r *request) hasTag(tag, purpose string) bool {
	return r.browser() != "" && r.console.api.Key.HasTag(tag, "console", purpose, r.browser())
}

// checkForm parses a POST, and checks that one of our own pages sent it.
func (r *request) checkForm() error {
	if r.ParseForm() != nil {
		return invalid("The form was malformed, or larger than 32 KiB. Go back and try again.")
	}
	if r.console.origins.Check(r.Request) != nil || !r.hasTag(r.PostForm.Get("csrf"), "csrf") {
		return &web.Problem{Status: http.StatusForbidden, Title: "This page has expired",
			Message: "The form did not come from a current page of the console, so nothing was done. Go back, reload the page and try again. Cookies must be allowed."}
	}
	return nil
}
