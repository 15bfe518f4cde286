package pool

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

type request struct {
	method string
	to     *url.URL
	header http.Header
	body   []byte
}

// isPlain reports whether [request.appendTo] writes what net/http would. Nothing in a
// plain request can end a line, or say where the request ends.
func (r request) isPlain() bool {
	switch {
	case r.method != http.MethodPost && (r.method != http.MethodGet && r.method != http.MethodDelete || len(r.body) > 0),
		r.to.Scheme != "http" && r.to.Scheme != "https", r.to.Opaque != "", r.to.Path != "" && r.to.Path[0] != '/',
		r.to.Hostname() == "", strings.HasSuffix(r.to.Host, ":"), strings.Contains(r.to.Host, "%"), !httpguts.ValidHostHeader(r.to.Host),
		strings.ContainsFunc(r.to.RawQuery, func(c rune) bool { return c <= ' ' || c > '~' }):
		return false
	}
	for name, values := range r.header {
		if !httpguts.ValidHeaderFieldName(name) || isAboutTransport(name) || name == "User-Agent" && (len(values) != 1 || values[0] == "") {
			return false
		}
		for _, value := range values {
			if !httpguts.ValidHeaderFieldValue(value) {
				return false
			}
		}
	}
	return true
}

var transportHeaders = [...]string{"Host", "Content-Length", "Transfer-Encoding", "Trailer", "Connection", "Upgrade", "Expect"}

func isAboutTransport(name string) bool {
	for _, own := range transportHeaders {
		if len(name) == len(own) && strings.EqualFold(name, own) {
			return true
		}
	}
	return false
}

// appendTo writes a plain request.
func (r request) appendTo(out []byte) []byte {
	out = append(append(append(out, r.method...), ' '), r.to.RequestURI()...)
	out = append(append(out, " HTTP/1.1\r\nHost: "...), r.to.Host...)
	if r.header["User-Agent"] == nil {
		out = append(out, "\r\nUser-Agent: Go-http-client/1.1"...)
	}
	if r.method == http.MethodPost {
		out = strconv.AppendInt(append(out, "\r\nContent-Length: "...), int64(len(r.body)), 10)
	}
	for name, values := range r.header {
		for _, value := range values {
			out = append(append(append(append(out, "\r\n"...), name...), ": "...), value...)
		}
	}
	return append(append(out, "\r\n\r\n"...), r.body...)
}
