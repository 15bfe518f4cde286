package httphead

import (
	"bufio"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"
)

const start = "POST /mcp HTTP/1.1\r\nHost: a\r\n"

var plain = []string{
	start + "\r\n",
	start + "content-length:  2 \r\nAccept: a\r\naccept:b\r\nX-Empty:\r\nConnection: keep-alive\r\n\r\n{}GET",
	"GET /mcp/a-b_c.d/ HTTP/1.1\r\nConnection: Close\r\nhost: [::1]:80\r\n\r\n",
	"DELETE / HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n",
}

var notPlain = []string{
	start, "\r\n" + start + "\r\n", "POST /mcp HTTP/1.1\r\n\r\n",
	"POST /mcp HTTP/1.0\r\nHost: a\r\n\r\n", "post /mcp HTTP/1.1\r\nHost: a\r\n\r\n", "HEAD /mcp HTTP/1.1\r\nHost: a\r\n\r\n",
	"POST  /mcp HTTP/1.1\r\nHost: a\r\n\r\n", "POST http://b/mcp HTTP/1.1\r\nHost: a\r\n\r\n", "POST /mcp?a HTTP/1.1\r\nHost: a\r\n\r\n",
	"POST /m%63p HTTP/1.1\r\nHost: a\r\n\r\n", "POST /mcp HTTP/1.1\nHost: a\r\n\r\n", "POST /mcp HTTP/1.1\r\nHost: a b\r\n\r\n",
	"POST /mcp HTTP/1.1\r\nHost:\r\n\r\n", "POST /mcp HTTP/1.1\r\nHost:\r\nHost: a\r\n\r\n",
}

// otherFields make any head not plain.
var otherFields = []string{
	"Host: a", "Transfer-Encoding: chunked", "transfer-encoding: identity", "Transfer-Encoding : chunked", "Trailer: A",
	"Content-Length: 1\r\nContent-Length: 1", "Content-Length: +1", "Content-Length: 1, 1", "Content-Length: 0x1", "Content-Length:",
	"Content-Length:\t1", "Content-Length: 4294967296", "Content-Length: 18446744073709551617", "Expect: 100-continue", "Upgrade: h2c",
	"Connection: keep-alive, Authorization", "Connection: close\r\nConnection: close", "Pragma: no-cache",
	"A: b\r\n c", "A: b\nContent-Length: 1", "A: b\rContent-Length: 1", "A: b\n\nGET / HTTP/1.1", "A: \x00", "A: é", "A", ": b",
}

func init() {
	for _, field := range otherFields {
		notPlain = append(notPlain, start+field+"\r\n\r\n")
	}
}

func TestOnlyPlainRequestsAreTaken(t *testing.T) {
	for want, texts := range map[bool][]string{true: plain, false: notPlain} {
		for _, text := range texts {
			if size := ParseRequest([]byte(text), new(http.Request)); (size > 0) != want {
				t.Errorf("%q: took %d bytes", text, size)
			}
		}
	}
}

// FuzzParseRequest checks that net/http reads every request that is taken in the same way, to the same byte.
func FuzzParseRequest(f *testing.F) {
	for _, text := range append(plain, notPlain...) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var got http.Request
		size := ParseRequest([]byte(text), &got)
		if size == 0 {
			return
		}
		in := bufio.NewReader(strings.NewReader(text))
		want, err := http.ReadRequest(in)
		if err != nil {
			t.Fatalf("net/http refuses it: %v", err)
		}
		if want.Body = nil; !reflect.DeepEqual(&got, want) {
			t.Fatalf("got  %+v\nwant %+v", &got, want)
		}
		if rest, _ := io.ReadAll(in); string(rest) != text[size:] {
			t.Fatalf("left %q, and net/http %q", text[size:], rest)
		}
	})
}
