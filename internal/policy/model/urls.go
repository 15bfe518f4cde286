package model

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// ParseHTTPURL reads an absolute http or https URL. Its errors do not quote
// the URL, which may hold a password.
func ParseHTTPURL(s string) (*url.URL, error) {
	if len(s) > MaxURLLength {
		return nil, fmt.Errorf("the URL is %d bytes long and the limit is %d", len(s), MaxURLLength)
	}
	u, err := url.Parse(s)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || checkText(s, MaxURLLength) != nil || strings.Contains(s, " "):
		return nil, errors.New("not an http or https URL: write it like https://mcp.example.com")
	case u.User != nil:
		return nil, errors.New("the URL holds a user name or password, which would not stay secret: remove it")
	case strings.Contains(s, "#"):
		return nil, errors.New("the URL has a #fragment: remove it")
	case strings.ContainsFunc(u.Host, func(r rune) bool { return r > '~' }):
		return nil, errors.New("the host name is not ASCII: write it in its xn-- form")
	}
	if port := u.Port(); port != "" {
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || port[0] == '0' {
			return nil, errors.New("the URL's port is not valid: use 1 to 65535")
		}
	}
	return u, nil
}

// IsLoopback reports whether a URL's host name means this machine.
func IsLoopback(hostname string) bool {
	if addr, err := netip.ParseAddr(hostname); err == nil {
		return addr.IsLoopback()
	}
	hostname = strings.ToLower(hostname)
	return hostname == "localhost" || strings.HasSuffix(hostname, ".localhost")
}

// originOf is a URL's scheme, host and port as a browser writes them.
func originOf(u *url.URL) string {
	host := strings.TrimSuffix(strings.ToLower(u.Host), ":")
	if u.Scheme == "https" {
		return "https://" + strings.TrimSuffix(host, ":443")
	}
	return "http://" + strings.TrimSuffix(host, ":80")
}

// CanonicalOrigin returns the normal form of an origin: lower case, with no
// default port and no trailing slash.
func CanonicalOrigin(s string) (string, error) {
	u, err := ParseHTTPURL(s)
	if err != nil {
		return "", err
	}
	if u.Path != "" && u.Path != "/" || strings.Contains(s, "?") {
		return "", fmt.Errorf("an origin has no path or query: write %s", originOf(u))
	}
	return originOf(u), nil
}

// CanonicalURL returns the normal form of a server's URL. A trailing slash
// after a path is kept, because servers tell the two apart.
func CanonicalURL(s string) (string, error) {
	u, err := ParseHTTPURL(s)
	if err != nil {
		return "", err
	}
	return originOf(u) + u.RequestURI(), nil
}

// CheckSecureURL accepts an https URL, or an http one on loopback.
func CheckSecureURL(s string) error {
	u, err := ParseHTTPURL(s)
	if err == nil && u.Scheme != "https" && !IsLoopback(u.Hostname()) {
		return errors.New("credentials would cross the network in clear: use https (http is for loopback only)")
	}
	return err
}

// AuthorityKey is the form in which Host headers are compared. Behind a load
// balancer the scheme is not known, so both default ports are dropped.
func AuthorityKey(authority string) string {
	return strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(authority), ":443"), ":80")
}
