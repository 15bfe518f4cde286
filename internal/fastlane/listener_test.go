package fastlane

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
)

// start is a request's head without its last lines.
const start = "POST /mcp HTTP/1.1\r\nHost: a\r\n"

type site struct {
	*Listener
	t *testing.T
}

// startSite has the lane take /mcp. The same handler answers at /other, through net/http.
func startSite(t *testing.T, handler http.HandlerFunc, edits ...func(*http.Server)) site {
	t.Parallel()
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: handler, ReadTimeout: time.Minute, IdleTimeout: time.Minute, ErrorLog: log.New(io.Discard, "", 0)}
	for _, edit := range edits {
		edit(server)
	}
	l := New(inner, server, func(path string) bool { return path == "/mcp" })
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() { _, _ = server.Close(), l.Close(); l.Abort() })
	return site{l, t}
}

type client struct {
	net.Conn
	in *bufio.Reader
	t  *testing.T
}

func (s site) dial(text string) *client {
	conn, err := net.Dial("tcp", s.Addr().String())
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	c := &client{conn, bufio.NewReader(conn), s.t}
	c.send(text)
	return c
}

func (c *client) send(text string) { _, _ = io.WriteString(c, text) }

// answer is all that a client can tell of one.
type answer struct {
	Status       string
	Header       http.Header
	Body         string
	Last, Broken bool
}

func (c *client) read() answer {
	resp, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return answer{Broken: true}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if _, bad := http.ParseTime(resp.Header.Get("Date")); bad != nil || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Errorf("the date: %v; the body: %v", bad, err)
	}
	resp.Header.Del("Date")
	resp.Header.Del("Content-Length") // net/http gives a short body one unasked
	return answer{resp.Status, resp.Header, string(body), resp.Close, err != nil}
}

func (c *client) want(body string) {
	c.t.Helper()
	if got := c.read(); got.Body != body || got.Broken {
		c.t.Errorf("got %.200v, want %.200q", got, body)
	}
}

func (c *client) wantEnd() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.in); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Errorf("got %q and %v in place of the end", rest, err)
	}
}

func post(path, body string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n%s", path, len(body), body)
}

// echo answers with who serves, and the body.
func echo(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	_, inLane := w.(*response)
	fmt.Fprint(w, map[bool]string{true: "lane ", false: "standard "}[inLane], string(body))
	if err != nil {
		fmt.Fprint(w, " timeout ", errors.Is(err, os.ErrDeadlineExceeded))
	}
}

func TestAnswersAreThoseOfNetHTTP(t *testing.T) {
	long := strings.Repeat("0123456789", 30_000)
	for name, handle := range map[string]func(http.ResponseWriter, *http.ResponseController){
		"nothing": func(http.ResponseWriter, *http.ResponseController) {},
		"accepted": func(w http.ResponseWriter, _ *http.ResponseController) {
			w.WriteHeader(http.StatusAccepted)
			_, _ = w.Write(nil)
		},
		"no content": func(w http.ResponseWriter, _ *http.ResponseController) {
			w.WriteHeader(http.StatusNoContent)
			fmt.Fprint(w, "a")
		},
		"an error": func(w http.ResponseWriter, _ *http.ResponseController) { http.Error(w, "no", http.StatusNotFound) },
		"long":     func(w http.ResponseWriter, _ *http.ResponseController) { fmt.Fprint(w, long) },
		"flushed": func(w http.ResponseWriter, c *http.ResponseController) {
			_ = c.Flush()
			fmt.Fprint(w, "a")
			_, _ = c.Flush(), c.Flush()
			w.Header().Set("Late", "a")
			w.WriteHeader(http.StatusInternalServerError)
		},
		"sized": func(w http.ResponseWriter, _ *http.ResponseController) {
			w.Header().Set("Content-Length", "300001")
			fmt.Fprint(w, long)
			fmt.Fprint(w, "a")
		},
		"too short": func(w http.ResponseWriter, _ *http.ResponseController) {
			w.Header().Set("Content-Length", "2")
			fmt.Fprint(w, "a")
		},
		"too long": func(w http.ResponseWriter, _ *http.ResponseController) {
			w.Header().Set("Content-Length", "1")
			fmt.Fprint(w, "ab")
		},
		"odd headers": func(w http.ResponseWriter, _ *http.ResponseController) {
			w.Header()["A"], w.Header()["B\r\nC"] = []string{"1\r\nInjected: 2\n\nbody", "3"}, []string{"4"}
		},
		"the last": func(w http.ResponseWriter, _ *http.ResponseController) { w.Header().Set("Connection", "close") },
		"broken off": func(w http.ResponseWriter, c *http.ResponseController) {
			fmt.Fprint(w, "a")
			_, _ = c.Flush(), c.SetWriteDeadline(time.Unix(1, 0))
		},
		"a panic": func(http.ResponseWriter, *http.ResponseController) { panic("a fault") },
	} {
		t.Run(name, func(t *testing.T) {
			s := startSite(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", "text/plain")
				handle(w, http.NewResponseController(w))
			})
			lane, standard := s.dial(""), s.dial("")
			for range 2 { // the second shows whether the connection went on
				lane.send(post("/mcp", "{}"))
				standard.send(post("/other", "{}"))
				if got, want := lane.read(), standard.read(); !reflect.DeepEqual(got, want) {
					t.Errorf("got  %.200v\nwant %.200v", got, want)
				}
			}
		})
	}
}

func TestAConnectionLeavesTheLaneWithAllItsBytes(t *testing.T) {
	s, large := startSite(t, echo), strings.Repeat("x", maxBody+1)
	for request, want := range map[string]string{
		post("/other", "b"): "b",
		post("/mcp", large): large,
		start + "Transfer-Encoding: chunked\r\n\r\n1\r\nb\r\n0\r\n\r\n": "b",
		start + "A: " + large[:5000] + "\r\nContent-Length: 1\r\n\r\nb": "b",
	} {
		c := s.dial(post("/mcp", "a") + request + post("/mcp", "c"))
		c.want("lane a")
		c.want("standard " + want)
		c.want("standard c")
	}
	c := s.dial(start + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab")
	if line, _ := c.in.ReadString('\n'); !strings.Contains(line, " 400 ") {
		t.Errorf("two lengths got %q", line)
	}
}

func TestALineEndAfterAPostIsSkipped(t *testing.T) {
	s := startSite(t, echo)
	c := s.dial(post("/mcp", "a") + "\r\n")
	c.want("lane a")
	c.send(post("/mcp", "b") + "\r\n\r\n" + post("/mcp", "c") + "\r\n\r\n\r\n" + post("/mcp", "d"))
	c.want("lane b")
	c.want("lane c")
	if line, _ := c.in.ReadString('\n'); !strings.Contains(line, " 400 ") {
		t.Errorf("three empty lines got %q", line)
	}
}

func TestABodyIsNeverTakenForARequest(t *testing.T) {
	s := startSite(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.ContentLength) })
	hidden := post("/mcp", "hidden")
	head := strings.TrimSuffix(post("/mcp", hidden), hidden)
	c := s.dial(head)
	c.want(fmt.Sprint(len(hidden))) // before the body has come
	c.send(hidden + post("/mcp", hidden+hidden) + start + "Connection: close\r\n\r\n" + hidden)
	c.want(fmt.Sprint(2 * len(hidden)))
	c.want("0")
	c.wantEnd()
}

func TestSlowAndIdleClientsAreCutOff(t *testing.T) {
	const limit = 300 * time.Millisecond
	s := startSite(t, echo, func(server *http.Server) { server.ReadTimeout, server.IdleTimeout = limit, limit })
	silent, halfHead, halfBody, idle := s.dial(""), s.dial(start), s.dial(start+"Content-Length: 2\r\n\r\na"), s.dial(post("/mcp", "a"))
	halfBody.want("lane a timeout true")
	idle.want("lane a")
	for _, c := range []*client{silent, halfBody, idle} {
		c.wantEnd()
	}
	if _, err := io.ReadAll(halfHead); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("half a head was waited for without end")
	}
}

func TestALongRequestEndsOnlyWhenItsClientLeaves(t *testing.T) {
	ended := make(chan struct{})
	s := startSite(t, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); string(body) != "slow" {
			<-r.Context().Done()
			ended <- struct{}{}
			return
		}
		time.Sleep(10 * watchDelay)
		fmt.Fprint(w, r.Context().Err())
	}, func(server *http.Server) { server.ReadTimeout = 6 * watchDelay })
	c := s.dial(post("/mcp", "slow"))
	c.want("<nil>")
	c.send(post("/mcp", "slow"))
	time.Sleep(2 * watchDelay)
	c.send(post("/mcp", "slow")) // what the watch reads is not lost
	c.want("<nil>")
	c.want("<nil>")
	for _, request := range []string{post("/mcp", "a"), "GET /mcp HTTP/1.1\r\nHost: a\r\n\r\n"} {
		_ = s.dial(request).Close()
		<-ended
	}
}

func TestClosingLetsRequestsFinish(t *testing.T) {
	arrived, goOn := make(chan struct{}), make(chan struct{})
	s := startSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength == 0 {
			arrived <- struct{}{}
			select {
			case <-goOn:
			case <-r.Context().Done():
			}
		}
		fmt.Fprint(w, "done")
	})
	idle := s.dial(post("/mcp", "a"))
	idle.want("done")
	finishing := s.dial(post("/mcp", ""))
	<-arrived
	_ = s.Close()
	idle.wantEnd()
	impatient, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if s.Wait(impatient) == nil {
		t.Error("it did not wait for the request")
	}
	close(goOn)
	if got := finishing.read(); got.Body != "done" || !got.Last || s.Wait(t.Context()) != nil {
		t.Errorf("got %v", got)
	}
}

func TestAbortEndsRequests(t *testing.T) {
	arrived := make(chan struct{})
	s := startSite(t, func(_ http.ResponseWriter, r *http.Request) { close(arrived); <-r.Context().Done() })
	c := s.dial(post("/mcp", ""))
	<-arrived
	s.Abort()
	c.wantEnd()
	if err := s.Wait(t.Context()); err != nil {
		t.Error(err)
	}
}
