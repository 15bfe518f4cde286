package httphead

import (
	"bufio"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"
)

const status = "HTTP/1.1 200 OK\r\n"

var plainReplies = []string{
	status + "Content-Length: 0\r\n\r\n",
	status + "content-length: 2\r\nConnection: keep-alive\r\nKeep-Alive: timeout=5\r\nVary: a\r\nvary: b\r\n\r\n{}" + status,
	status + "Content-Length: 4294967295\r\n\r\n{",
}

// otherFields make any head not plain.
var otherFields = []string{
	"Host: a", "Transfer-Encoding: chunked", "transfer-encoding: identity", "Transfer-Encoding : chunked", "Trailer: A",
	"Content-Length: 1\r\nContent-Length: 1", "Content-Length: +1", "Content-Length: 1, 1", "Content-Length: 0x1", "Content-Length:",
	"Content-Length:\t1", "Content-Length: 4294967296", "Content-Length: 18446744073709551617", "Expect: 100-continue", "Upgrade: h2c",
	"Connection: keep-alive, Authorization", "Connection: close\r\nConnection: close", "Pragma: no-cache",
	"A: b\r\n c", "A: b\nContent-Length: 1", "A: b\rContent-Length: 1", "A: b\n\nGET / HTTP/1.1", "A: \x00", "A: é", "A", ": b",
}

func otherReplies() []string {
	const length = "Content-Length: 2\r\n"
	all := []string{
		"", status, status + "\r\n{}", status + length, status + length + "Connection: close\r\n\r\n{}", status + length + "Host: a\r\n\r\n{}",
		"HTTP/1.0 200 OK\r\n" + length + "\r\n{}", "HTTP/1.1 204 No Content\r\n" + length + "\r\n{}", "HTTP/1.1 100 Continue\r\n\r\n",
	}
	for _, field := range otherFields {
		all = append(all, status+length+field+"\r\n\r\n{}")
	}
	return all
}

func TestOnlyPlainRepliesAreTaken(t *testing.T) {
	for want, texts := range map[bool][]string{true: plainReplies, false: otherReplies()} {
		for _, text := range texts {
			if size := ParseResponse([]byte(text), new(http.Response)); (size > 0) != want {
				t.Errorf("%q: took %d bytes", text, size)
			}
		}
	}
}

// FuzzParseResponse checks that net/http reads every reply that is taken in the same way, to the same byte.
func FuzzParseResponse(f *testing.F) {
	for _, text := range append(otherReplies(), plainReplies...) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var got http.Response
		size := ParseResponse([]byte(text), &got)
		if size == 0 {
			return
		}
		want, err := http.ReadResponse(bufio.NewReader(strings.NewReader(text)), nil)
		if err != nil {
			t.Fatalf("net/http refuses it: %v", err)
		}
		body, _ := io.ReadAll(want.Body)
		_ = want.Body.Close()
		if want.Body = nil; !reflect.DeepEqual(&got, want) {
			t.Fatalf("got  %+v\nwant %+v", &got, want)
		}
		if own := text[size:min(int64(size)+got.ContentLength, int64(len(text)))]; own != string(body) {
			t.Fatalf("the body is %q, and to net/http %q", own, body)
		}
	})
}
