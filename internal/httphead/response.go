package httphead

import (
	"bytes"
	"net/http"
)

// ParseResponse fills in r, but for its body and request, if data begins with the whole
// head of a plain reply, and returns that head's size. Otherwise it returns 0.
//
// A plain reply is a 200 with a Content-Length that leaves the connection open. It
// must not be the reply to a HEAD or a CONNECT.
func ParseResponse(data []byte, r *http.Response) int {
	if !bytes.HasPrefix(data, []byte("HTTP/1.1 200 OK\r\n")) || bytes.Contains(data[:min(len(data), 512)], []byte(": chunked\r\n")) {
		return 0 // the second only saves reading an event stream's head twice
	}
	_, fields, size := split(data)
	var h head
	if size == 0 || !h.read(fields) || h.length < 0 || h.closes || h.host != "" {
		return 0
	}
	*r = http.Response{
		Status: "200 OK", StatusCode: http.StatusOK, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: h.header, ContentLength: h.length,
	}
	return size
}
