package pool

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// peer is a server whose script writes the very bytes of each reply.
type peer struct {
	pool            *Pool
	url             *url.URL
	dials, requests atomic.Int64
	// conns has the server's side of each connection.
	conns chan net.Conn
}

func reply(text string) string {
	return fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(text), text)
}

func echo(c net.Conn, body string) { _, _ = io.WriteString(c, reply(body)) }

// eachScheme runs a test against a peer in clear, and one behind TLS.
func eachScheme(t *testing.T, script func(c net.Conn, body string), test func(*testing.T, *peer)) {
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) { test(t, startPeer(t, scheme, script)) })
	}
}

func startPeer(t *testing.T, scheme string, script func(c net.Conn, body string)) *peer {
	keys := httptest.NewTLSServer(nil)
	keys.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	if scheme == "https" {
		listener = tls.NewListener(listener, keys.TLS)
	}
	p := &peer{url: &url.URL{Scheme: scheme, Host: listener.Addr().String(), Path: "/mcp"}, conns: make(chan net.Conn, 1000)}
	p.pool = New(&http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			p.dials.Add(1)
			return new(net.Dialer).DialContext(ctx, network, address)
		},
		TLSClientConfig: keys.Client().Transport.(*http.Transport).TLSClientConfig, TLSHandshakeTimeout: time.Minute,
		MaxIdleConns: 8, MaxIdleConnsPerHost: 4, IdleConnTimeout: time.Hour, MaxResponseHeaderBytes: 8 << 10, DisableCompression: true,
	})
	t.Cleanup(func() { p.pool.CloseIdleConnections(); _ = listener.Close() })
	go func() {
		for {
			c, err := listener.Accept()
			if err != nil {
				return
			}
			p.conns <- c
			go func() {
				defer c.Close()
				for in := bufio.NewReader(c); ; {
					req, err := http.ReadRequest(in)
					if err != nil {
						return
					}
					body, _ := io.ReadAll(req.Body)
					p.requests.Add(1)
					script(c, string(body))
				}
			}()
		}
	}()
	return p
}

func (p *peer) call(ctx context.Context, method, body string) (string, error) {
	resp, err := p.pool.Send(ctx, method, p.url, http.Header{}, []byte(body))
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	got, err := io.ReadAll(resp.Body)
	return string(got), err
}

func (p *peer) wantEcho(t *testing.T, body string) {
	t.Helper()
	if got, err := p.call(t.Context(), http.MethodPost, body); got != body || err != nil {
		t.Errorf("sent %.20q, got %.20q, %v", body, got, err)
	}
}

func (p *peer) want(t *testing.T, dials, requests int64) {
	t.Helper()
	if d, r := p.dials.Load(), p.requests.Load(); d != dials || r != requests {
		t.Errorf("%d connections and %d requests, want %d and %d", d, r, dials, requests)
	}
}

// awaitNews waits until what the server did has reached the one idle connection.
func (p *peer) awaitNews() {
	for c := p.pool.idle[origin{p.url.Scheme, p.url.Host}][0]; c.socket.isQuiet(); {
		time.Sleep(time.Millisecond)
	}
}

func TestAConnectionIsUsedAgain(t *testing.T) {
	eachScheme(t, echo, func(t *testing.T, p *peer) {
		for _, body := range []string{"a", "", strings.Repeat("b", maxBody), "c"} {
			p.wantEcho(t, body)
		}
		p.want(t, 1, 4)
	})
}

func TestEveryCallerGetsItsOwnReply(t *testing.T) {
	eachScheme(t, echo, func(t *testing.T, p *peer) {
		var callers sync.WaitGroup
		for i := range 8 {
			callers.Go(func() {
				for n := range 40 {
					p.wantEcho(t, fmt.Sprint(i, " ", n))
				}
			})
		}
		callers.Wait()
		if p.requests.Load() != 320 || p.pool.count > 4 {
			t.Errorf("%d requests, and %d idle connections", p.requests.Load(), p.pool.count)
		}
	})
}

func TestWhatHappenedToAnIdleConnectionHarmsNoCall(t *testing.T) {
	for name, event := range map[string]func(net.Conn){
		"closed":        func(c net.Conn) { _ = c.Close() },
		"a stray reply": func(c net.Conn) { echo(c, "someone else's") },
	} {
		t.Run(name, func(t *testing.T) {
			eachScheme(t, echo, func(t *testing.T, p *peer) {
				p.wantEcho(t, "a")
				event(<-p.conns)
				p.awaitNews()
				p.wantEcho(t, "b")
				p.want(t, 2, 2)
			})
		})
	}
}

// The second reply waits in this package's buffer, or with the longer first one in that of TLS.
func TestASecondReplyToOneRequestReachesNobody(t *testing.T) {
	twice := func(c net.Conn, body string) { _, _ = io.WriteString(c, reply(body)+reply("someone else's")) }
	eachScheme(t, twice, func(t *testing.T, p *peer) {
		for _, body := range []string{"a", strings.Repeat("b", 12000), "c"} {
			p.wantEcho(t, body)
		}
		p.want(t, 3, 3)
	})
}

func TestOnlyAGetIsRepeated(t *testing.T) {
	for method, want := range map[string]int64{http.MethodPost: 2, http.MethodDelete: 2, http.MethodGet: 3} {
		eachScheme(t, func(c net.Conn, body string) {
			if body == "" {
				_ = c.Close()
			}
			echo(c, body)
		}, func(t *testing.T, p *peer) {
			p.wantEcho(t, "a")
			if _, err := p.call(t.Context(), method, ""); err == nil || errors.Is(err, errStale) {
				t.Errorf("%s got %v", method, err)
			}
			p.want(t, want-1, want)
		})
	}
}

func TestFormsOfReply(t *testing.T) {
	const head = "HTTP/1.1 200 OK\r\n"
	for name, tc := range map[string]struct {
		text          string
		closes, fails bool
		dials         int64
	}{
		"chunked":       {text: head + "Transfer-Encoding: chunked\r\n\r\n1\r\no\r\n1\r\nk\r\n0\r\nA: b\r\n\r\n", dials: 1},
		"plain":         {text: reply("ok"), dials: 1},
		"early hints":   {text: "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 100 Continue\r\n\r\n" + reply("ok"), dials: 1},
		"the last":      {text: head + "Connection: close\r\nContent-Length: 2\r\n\r\nok", dials: 2},
		"until the end": {text: "HTTP/1.0 200 OK\r\n\r\nok", closes: true, dials: 2},
		"cut short":     {text: head + "Content-Length: 3\r\n\r\nok", closes: true, fails: true, dials: 2},
		"two lengths":   {text: head + "Content-Length: 2\r\nContent-Length: 3\r\n\r\nok", fails: true, dials: 2},
		"long headers":  {text: head + "A: " + strings.Repeat("x", 9000) + "\r\nContent-Length: 2\r\n\r\nok", fails: true, dials: 2},
		"endless hints": {text: strings.Repeat("HTTP/1.1 103 Early Hints\r\n\r\n", 400) + reply("ok"), fails: true, dials: 2},
		"an upgrade":    {text: "HTTP/1.1 101 Switching Protocols\r\n\r\n" + reply("ok"), fails: true, dials: 2},
	} {
		t.Run(name, func(t *testing.T) {
			eachScheme(t, func(c net.Conn, _ string) {
				if _, _ = io.WriteString(c, tc.text); tc.closes {
					_ = c.Close()
				}
			}, func(t *testing.T, p *peer) {
				for range 2 {
					if got, err := p.call(t.Context(), http.MethodPost, "a"); (err != nil) != tc.fails || err == nil && got != "ok" {
						t.Errorf("got %q, %v", got, err)
					}
				}
				p.want(t, tc.dials, 2)
			})
		})
	}
}

func TestAnAbandonedCallTakesItsConnectionAlong(t *testing.T) {
	reason := errors.New("revoked")
	for _, sent := range []string{"", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart"} {
		giveUp := make(chan context.CancelCauseFunc, 1)
		eachScheme(t, func(c net.Conn, body string) {
			if body != "slow" {
				echo(c, body)
				return
			}
			_, _ = io.WriteString(c, sent)
			(<-giveUp)(reason)
		}, func(t *testing.T, p *peer) {
			p.wantEcho(t, "a")
			ctx, cancel := context.WithCancelCause(t.Context())
			giveUp <- cancel
			if _, err := p.call(ctx, http.MethodPost, "slow"); !errors.Is(err, reason) {
				t.Errorf("got %v", err)
			}
			if _, err := p.call(ctx, http.MethodPost, "never sent"); !errors.Is(err, reason) {
				t.Errorf("afterwards got %v", err)
			}
			p.wantEcho(t, "b")
			p.want(t, 2, 3)
		})
	}
}

func TestAnUnreadReplyReachesNobody(t *testing.T) {
	eachScheme(t, echo, func(t *testing.T, p *peer) {
		resp, err := p.pool.Send(t.Context(), http.MethodPost, p.url, http.Header{}, []byte(reply("someone else's")))
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		if n, err := resp.Body.Read(make([]byte, 1)); n != 0 || err == nil {
			t.Errorf("read %d bytes after closing, %v", n, err)
		}
		p.wantEcho(t, "b")
		p.want(t, 2, 2)
	})
}

func TestASweepClosesWhatIsOldOrDead(t *testing.T) {
	eachScheme(t, echo, func(t *testing.T, p *peer) {
		p.wantEcho(t, "a")
		if p.pool.sweep(time.Hour); p.pool.count != 1 || p.pool.sweeper == nil {
			t.Fatal("a fresh connection was swept")
		}
		_ = (<-p.conns).Close()
		p.awaitNews()
		if p.pool.sweep(time.Hour); p.pool.count != 0 || len(p.pool.idle) != 0 || p.pool.sweeper != nil {
			t.Error("a dead connection was kept")
		}
		p.wantEcho(t, "b")
		if p.pool.sweep(0); p.pool.count != 0 {
			t.Error("an old connection was kept")
		}
	})
}

func TestACertificateMustBeTheHosts(t *testing.T) {
	p := startPeer(t, "https", echo)
	p.url.Host = strings.Replace(p.url.Host, "127.0.0.1", "localhost", 1)
	_, err := p.call(t.Context(), http.MethodPost, "a")
	if _, refused := errors.AsType[*tls.CertificateVerificationError](err); !refused {
		t.Errorf("got %v", err)
	}
	p.want(t, 1, 0)
}

func TestWhatIsNotPlainGoesToTheTransport(t *testing.T) {
	p, proxy := startPeer(t, "http", echo), startPeer(t, "http", echo)
	p.wantEcho(t, strings.Repeat("x", maxBody+1))
	if resp, err := p.pool.Send(t.Context(), http.MethodPost, p.url, http.Header{"A": {"b\r\nC: d"}}, nil); err == nil {
		resp.Body.Close()
		t.Error("a header with a line break was sent")
	}
	p.pool.transport.Proxy = http.ProxyURL(proxy.url)
	p.wantEcho(t, "a")
	if p.pool.count != 0 || p.requests.Load() != 1 || proxy.requests.Load() != 1 {
		t.Errorf("%d pooled connections, %d direct requests, %d by proxy", p.pool.count, p.requests.Load(), proxy.requests.Load())
	}
}

// FuzzPlainRequest checks that a server reads a plain request as it would net/http's, and nothing after it.
func FuzzPlainRequest(f *testing.F) {
	for _, to := range []string{"http://a:1/mcp?b=c", "https://[::1]/a%2Fb", "http://a", "http://u:p@a/?", "http://bücher.example/", "http://a/?b c", "http://a:/"} {
		for i, name := range []string{"Accept", "User-Agent", "content-length", "Host", "Transfer-Encoding", "A b"} {
			f.Add(uint8(i), to, name, " 1 ", []byte("{}")[:i%2*2])
			f.Add(uint8(0), to, name, "a\r\nB: c", []byte(nil))
		}
	}
	f.Fuzz(func(t *testing.T, method uint8, rawURL, name, value string, body []byte) {
		to, err := url.Parse(rawURL)
		if err != nil {
			return
		}
		r := request{[]string{"POST", "GET", "DELETE", "HEAD"}[method%4], to, http.Header{http.CanonicalHeaderKey(name): {value}}, body}
		if !r.isPlain() {
			return
		}
		var standard bytes.Buffer
		if err := r.standard(t.Context()).Write(&standard); err != nil {
			t.Fatalf("net/http refuses it: %v", err)
		}
		read := func(text []byte) []any {
			in := bufio.NewReader(bytes.NewReader(text))
			req, err := http.ReadRequest(in)
			if err != nil {
				return []any{"refused"}
			}
			body, _ := io.ReadAll(req.Body)
			rest, _ := io.ReadAll(in)
			return []any{req.Method, req.RequestURI, req.Host, req.Header, string(body), string(rest)}
		}
		if got, want := read(r.appendTo(nil)), read(standard.Bytes()); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
