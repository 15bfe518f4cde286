// Package httphead reads the head of an HTTP/1.1 request or reply, if it is plain.
//
// It never refuses, repairs or interprets one. It takes only heads that have one possible
// reading, and leaves the rest to net/http. Fuzz tests hold the two to the same result.
//
// The lines of a plain head end in CRLF, are not folded, and have only printable ASCII.
// It has at most one Content-Length, and no other header that bears on its framing.
package httphead

import (
	"bytes"
	"encoding/binary"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// head is what requests and replies have in common.
type head struct {
	// header leaves out Host.
	header http.Header
	host   string
	// length is the Content-Length, or negative if there is none.
	length int64
	// closes is set by "Connection: close".
	closes bool
}

// split returns the first line of the head that data begins with, its other lines, and
// its size, which is 0 unless the head is whole.
func split(data []byte) (first, fields string, size int) {
	end := bytes.Index(data, []byte("\r\n\r\n"))
	if end < 0 {
		return "", "", 0
	}
	first, fields, _ = strings.Cut(string(data[:end+2]), "\r\n")
	return first, fields, end + 4
}

// read reports whether every line is a plain field.
func (h *head) read(fields string) bool {
	lines := strings.Count(fields, "\n")
	*h = head{header: make(http.Header, lines), length: -1}
	room := make([]string, lines)
	for line := range strings.Lines(fields) {
		line, ended := strings.CutSuffix(line, "\r\n")
		name, value, hasColon := strings.Cut(line, ":")
		if !ended || !hasColon || !httpguts.ValidHeaderFieldName(name) || !isPrintable(value) {
			return false
		}
		name, room[0] = http.CanonicalHeaderKey(name), strings.Trim(value, " ")
		if !h.note(name, room[0]) {
			return false
		}
		if earlier := h.header[name]; earlier != nil {
			h.header[name] = append(earlier, room[0])
		} else if name != "Host" {
			h.header[name] = room[:1:1]
		}
		room = room[1:]
	}
	return true
}

// note takes in a header that is about the connection, and reports whether it is plain.
func (h *head) note(name, value string) bool {
	switch name {
	case "Host":
		first := h.host == ""
		h.host = value
		return first && value != "" && httpguts.ValidHostHeader(value)
	case "Content-Length":
		first := h.length < 0
		n, err := strconv.ParseUint(value, 10, 32)
		h.length = int64(n)
		return first && err == nil
	case "Connection":
		h.closes = strings.EqualFold(value, "close")
		return h.header[name] == nil && (h.closes || strings.EqualFold(value, "keep-alive"))
	case "Transfer-Encoding", "Trailer", "Expect", "Upgrade", "Pragma": // net/http adds a header for the last
		return false
	}
	return true
}

// isPrintable takes eight bytes at a time, since a token makes up most of a head.
func isPrintable(text string) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; len(text) >= 8; text = text[8:] {
		// A high bit shows a byte below ' ', a DEL, or one beyond ASCII.
		if w := binary.LittleEndian.Uint64([]byte(text[:8])); ((w-' '*ones)|(w+ones)|w)&highs != 0 {
			return false
		}
	}
	for _, c := range []byte(text) {
		if c < ' ' || c > '~' {
			return false
		}
	}
	return true
}
