package oauth

import (
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// unsafeSchemes make a browser run or open something, or send the code in clear.
var unsafeSchemes = []string{
	"javascript", "vbscript", "data", "file", "blob", "about", "filesystem", "view-source", "jar", "intent", "ws", "wss", "ftp",
	// These pass for an app on the device, and open a remote page.
	"microsoft-edge", "googlechrome", "googlechromes", "firefox", "x-safari-http", "x-safari-https",
}

// checkRedirectURI accepts https, http on loopback, and an app's private scheme.
func checkRedirectURI(raw string) error {
	u, err := url.Parse(raw)
	switch {
	case err != nil || u.Scheme == "" || len(raw) > model.MaxURLLength ||
		strings.ContainsFunc(raw, func(r rune) bool { return r <= ' ' || r > '~' || r == '#' || r == '\\' }):
		return errors.New("it must be an absolute URI of at most 2048 ASCII characters, with no fragment")
	case u.Scheme == "http" || u.Scheme == "https":
		return model.CheckSecureURL(raw)
	case slices.Contains(unsafeSchemes, u.Scheme):
		return errors.New("its scheme is not safe; use https, a loopback address or a scheme of the app's own")
	}
	return nil
}

// redirectMatches compares exactly, except that a native client may pick any
// port on loopback, and any of loopback's names (RFC 8252, section 7.3).
func redirectMatches(registered, asked string) bool {
	if registered == asked {
		return true
	}
	want, ok1 := loopbackTarget(registered)
	got, ok2 := loopbackTarget(asked)
	return ok1 && ok2 && want == got && checkRedirectURI(asked) == nil
}

// loopbackTarget returns the path and query of an http URI on loopback.
func loopbackTarget(raw string) (string, bool) {
	u, err := model.ParseHTTPURL(raw)
	if err != nil || u.Scheme != "http" || !slices.Contains([]string{"localhost", "127.0.0.1", "::1"}, u.Hostname()) {
		return "", false
	}
	return u.RequestURI(), true
}
