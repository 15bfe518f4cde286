package httphead

import (
	"net/http"
	"net/url"
	"strings"
)

// ParseRequest fills in r, but for its body, if data begins with the whole head of a
// plain request, and returns that head's size. Otherwise it returns 0.
//
// A plain request is a GET, POST or DELETE, with one Host, for a path with no query or escape.
func ParseRequest(data []byte, r *http.Request) int {
	first, fields, size := split(data)
	method, target, _ := strings.Cut(first, " ")
	path, isHTTP11 := strings.CutSuffix(target, " HTTP/1.1")
	if !isHTTP11 || !isPlainPath(path) || method != http.MethodPost && method != http.MethodGet && method != http.MethodDelete {
		return 0
	}
	var h head
	if !h.read(fields) || h.host == "" {
		return 0
	}
	*r = http.Request{
		Method: method, URL: &url.URL{Path: path}, RequestURI: path, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Host: h.host, Header: h.header, ContentLength: max(h.length, 0), Close: h.closes,
	}
	return size
}

func isPlainPath(path string) bool {
	for _, c := range []byte(path) {
		if letter := c | 0x20; (letter < 'a' || letter > 'z') && (c < '-' || c > '9') && c != '_' && c != '~' {
			return false
		}
	}
	return strings.HasPrefix(path, "/")
}
