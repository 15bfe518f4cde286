package fastlane

import (
	"bytes"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// maxBody is the largest body in the lane. One that the handler leaves unread is read to its end.
const maxBody = 64 << 10

// parse fills in a request if data begins with the whole head of a plain one, and
// returns that head's size. Otherwise it returns 0.
//
// A plain request is a GET, POST or DELETE in HTTP/1.1, for a path with no query or
// escape. Its lines end in CRLF, are not folded, and have no control characters. It has
// one Host, at most one Content-Length, and no other header that bears on its framing.
func parse(data []byte, r *http.Request) (size int) {
	end := bytes.Index(data, []byte("\r\n\r\n"))
	if end < 0 {
		return 0
	}
	first, fields, _ := strings.Cut(string(data[:end+2]), "\r\n")
	method, target, _ := strings.Cut(first, " ")
	path, isHTTP11 := strings.CutSuffix(target, " HTTP/1.1")
	if !isHTTP11 || !isPlainPath(path) || method != http.MethodPost && method != http.MethodGet && method != http.MethodDelete {
		return 0
	}
	*r = http.Request{Method: method, URL: &url.URL{Path: path}, RequestURI: path, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1}
	if r.Header = parseFields(fields); r.Header == nil || !readFraming(r) {
		return 0
	}
	return end + 4
}

func isPlainPath(path string) bool {
	for _, c := range []byte(path) {
		if letter := c | 0x20; (letter < 'a' || letter > 'z') && (c < '-' || c > '9') && c != '_' && c != '~' {
			return false
		}
	}
	return strings.HasPrefix(path, "/")
}

// parseFields returns nil unless every line is a plain field.
func parseFields(fields string) http.Header {
	lines := strings.Count(fields, "\n")
	header, room := make(http.Header, lines), make([]string, lines)
	for line := range strings.Lines(fields) {
		line, ended := strings.CutSuffix(line, "\r\n")
		name, value, hasColon := strings.Cut(line, ":")
		if !ended || !hasColon || !httpguts.ValidHeaderFieldName(name) || !isPrintable(value) {
			return nil
		}
		name, room[0] = http.CanonicalHeaderKey(name), strings.Trim(value, " ")
		if earlier := header[name]; earlier != nil {
			header[name] = append(earlier, room[0])
		} else {
			header[name] = room[:1:1]
		}
		room = room[1:]
	}
	return header
}

func isPrintable(text string) bool {
	for _, c := range []byte(text) {
		if c < ' ' || c > '~' {
			return false
		}
	}
	return true
}

// readFraming takes in the headers that are about the connection, and reports whether they are plain.
func readFraming(r *http.Request) bool {
	for name, values := range r.Header {
		value, once := values[0], len(values) == 1
		switch name {
		case "Host":
			if r.Host = value; !once || !httpguts.ValidHostHeader(value) {
				return false
			}
		case "Content-Length":
			n, err := strconv.ParseUint(value, 10, 32)
			if r.ContentLength = int64(n); !once || err != nil || n > maxBody {
				return false
			}
		case "Connection":
			if r.Close = strings.EqualFold(value, "close"); !once || !r.Close && !strings.EqualFold(value, "keep-alive") {
				return false
			}
		case "Transfer-Encoding", "Trailer", "Expect", "Upgrade", "Pragma": // net/http adds a header for the last
			return false
		}
	}
	delete(r.Header, "Host")
	return r.Host != ""
}
