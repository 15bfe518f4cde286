package daemon

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"
)

// requestStart is a request's head without its last lines.
const requestStart = "POST /mcp HTTP/1.1\r\nHost: a\r\n"

func post(body string) string {
	return fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", requestStart, len(body), body)
}

// startListener serves a handler as the daemon serves its own.
func startListener(t *testing.T, readTimeout time.Duration, handler http.HandlerFunc, edits ...func(*http.Server)) *listener {
	t.Helper()
	d := &Daemon{cfg: Config{ReadTimeout: readTimeout}, log: slog.New(slog.DiscardHandler)}
	l, err := d.listen("gateway", "--listen", "127.0.0.1:0", "", "", handler)
	if err != nil {
		t.Fatal(err)
	}
	for _, edit := range edits {
		edit(l.server)
	}
	stopped := make(chan error)
	go func() { stopped <- l.serve() }()
	t.Cleanup(func() {
		l.abort()
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
	return l
}

// rawClient writes the very bytes of its requests.
type rawClient struct {
	net.Conn
	in *bufio.Reader
	t  *testing.T
}

func dial(t *testing.T, l *listener, text string) *rawClient {
	t.Helper()
	conn, err := net.Dial("tcp", l.socket.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	c := &rawClient{conn, bufio.NewReader(conn), t}
	c.send(text)
	return c
}

func (c *rawClient) send(text string) { _, _ = io.WriteString(c, text) }

// answer is what a client can tell of a reply.
type answer struct {
	status int
	body   string
	// last is set if the connection ends after it, and broken if it did not arrive whole.
	last, broken bool
}

func (c *rawClient) read() answer {
	c.t.Helper()
	resp, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return answer{broken: true}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Error("the reply never ended")
	}
	if resp.Header.Get("Injected") != "" {
		c.t.Error("a header's value became a header")
	}
	return answer{resp.StatusCode, string(body), resp.Close, err != nil}
}

func (c *rawClient) want(body string) {
	c.t.Helper()
	if got := c.read(); got.status != http.StatusOK || got.body != body || got.broken {
		c.t.Errorf("got %.200v, want %.200q", got, body)
	}
}

func (c *rawClient) wantEnd() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.in); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Errorf("got %q and %v in place of the end", rest, err)
	}
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	_, _ = w.Write(body)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		fmt.Fprint(w, " timed out")
	}
}

func TestAReplyArrivesWholeOrVisiblyBroken(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("0123456789", 30_000)
	for name, tc := range map[string]struct {
		handle func(http.ResponseWriter, *http.ResponseController)
		want   answer
	}{
		"accepted": {func(w http.ResponseWriter, _ *http.ResponseController) {
			w.WriteHeader(http.StatusAccepted)
		}, answer{status: 202}},
		"long": {func(w http.ResponseWriter, _ *http.ResponseController) {
			fmt.Fprint(w, long)
		}, answer{status: 200, body: long}},
		"flushed": {func(w http.ResponseWriter, c *http.ResponseController) {
			_ = c.Flush()
			fmt.Fprint(w, "a")
		}, answer{status: 200, body: "a"}},
		"a line break in a header": {func(w http.ResponseWriter, _ *http.ResponseController) {
			w.Header().Set("A", "1\r\nInjected: 2\n\nbody")
		}, answer{status: 200}},
		"the last": {func(w http.ResponseWriter, _ *http.ResponseController) {
			w.Header().Set("Connection", "close")
		}, answer{status: 200, last: true}},
		"too short": {func(w http.ResponseWriter, _ *http.ResponseController) {
			w.Header().Set("Content-Length", "2")
			fmt.Fprint(w, "a")
		}, answer{status: 200, body: "a", broken: true}},
		"broken off": {func(w http.ResponseWriter, c *http.ResponseController) {
			fmt.Fprint(w, "a")
			_ = c.Flush()
			_ = c.SetWriteDeadline(time.Unix(1, 0))
		}, answer{status: 200, body: "a", broken: true}},
		"a panic": {func(http.ResponseWriter, *http.ResponseController) {
			panic("a fault")
		}, answer{broken: true}},
	} {
		t.Run(name, func(t *testing.T) {
			l := startListener(t, time.Minute, func(w http.ResponseWriter, _ *http.Request) { tc.handle(w, http.NewResponseController(w)) })
			c := dial(t, l, post("{}"))
			if got := c.read(); got != tc.want {
				t.Fatalf("got %.200v, want %.200v", got, tc.want)
			}
			if tc.want.last || tc.want.broken {
				c.wantEnd()
				return
			}
			c.send(post("{}"))
			if got := c.read(); got != tc.want {
				t.Errorf("on the same connection, got %.200v", got)
			}
		})
	}
}

func TestPipelinedRequestsAreAnsweredInOrder(t *testing.T) {
	t.Parallel()
	l, large := startListener(t, time.Minute, echo), strings.Repeat("x", 70_000)
	for name, tc := range map[string]struct{ request, want string }{
		"small":                    {post("b"), "b"},
		"large":                    {post(large), large},
		"chunked":                  {requestStart + "Transfer-Encoding: chunked\r\n\r\n1\r\nb\r\n0\r\n\r\n", "b"},
		"a header within limits":   {requestStart + "A: " + large[:maxHeaderBytes-100] + "\r\nContent-Length: 1\r\n\r\nb", "b"},
		"line ends after the body": {post("b") + "\r\n\r\n", "b"},
	} {
		t.Run(name, func(t *testing.T) {
			c := dial(t, l, post("a")+tc.request+post("c"))
			c.want("a")
			c.want(tc.want)
			c.want("c")
		})
	}
}

func TestABadHeadReachesNoHandler(t *testing.T) {
	t.Parallel()
	l := startListener(t, time.Minute, func(http.ResponseWriter, *http.Request) { t.Error("the handler was called") })
	for name, tc := range map[string]struct {
		request string
		want    int
	}{
		"two lengths":            {requestStart + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", http.StatusBadRequest},
		"a signed length":        {requestStart + "Content-Length: +1\r\n\r\na", http.StatusBadRequest},
		"a space before a colon": {requestStart + "Content-Length : 1\r\n\r\na", http.StatusBadRequest},
		"two hosts":              {requestStart + "Host: b\r\n\r\n", http.StatusBadRequest},
		"no host":                {"POST /mcp HTTP/1.1\r\n\r\n", http.StatusBadRequest},
		"empty lines first":      {"\r\n\r\n\r\n" + post("a"), http.StatusBadRequest},
		"an unknown encoding":    {requestStart + "Transfer-Encoding: gzip\r\n\r\n", http.StatusNotImplemented},
		"headers over the limit": {requestStart + "A: " + strings.Repeat("x", maxHeaderBytes+8192) + "\r\n\r\n", http.StatusRequestHeaderFieldsTooLarge},
	} {
		t.Run(name, func(t *testing.T) {
			if got := dial(t, l, tc.request).read(); got.status != tc.want || !got.last {
				t.Errorf("got %v, want %d and the end of the connection", got, tc.want)
			}
		})
	}
}

func TestABodyIsNeverTakenForARequest(t *testing.T) {
	t.Parallel()
	l := startListener(t, time.Minute, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.ContentLength) })
	hidden := post("hidden")
	c := dial(t, l, post(hidden)+post(hidden+hidden)+requestStart+"Connection: close\r\n\r\n"+hidden)
	c.want(fmt.Sprint(len(hidden)))
	c.want(fmt.Sprint(2 * len(hidden)))
	c.want("0")
	c.wantEnd()
}

func TestSlowAndIdleClientsAreCutOff(t *testing.T) {
	t.Parallel()
	const limit = 500 * time.Millisecond
	l := startListener(t, limit, echo, func(server *http.Server) {
		if server.IdleTimeout <= 0 {
			t.Error("idle connections have no limit of their own")
		}
		server.IdleTimeout = limit
	})
	silent := dial(t, l, "")
	halfHead := dial(t, l, requestStart)
	halfBody := dial(t, l, requestStart+"Content-Length: 2\r\n\r\na")
	idle := dial(t, l, post("a"))
	halfBody.want("a timed out")
	idle.want("a")
	for _, c := range []*rawClient{silent, halfHead, halfBody, idle} {
		c.wantEnd()
	}
}

func TestARequestMayOutlastTheReadTimeout(t *testing.T) {
	t.Parallel()
	const limit = 500 * time.Millisecond
	arrived := make(chan struct{}, 2)
	l := startListener(t, limit, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		arrived <- struct{}{}
		if string(body) == "slow" {
			time.Sleep(2 * limit)
		}
		fmt.Fprint(w, string(body), " ", r.Context().Err())
	})
	c := dial(t, l, post("slow"))
	<-arrived
	c.send(post("meanwhile"))
	c.want("slow <nil>")
	c.want("meanwhile <nil>")
}

// awaitEnd is a handler that reports each request's arrival, and then how it ended.
func awaitEnd(arrived chan<- struct{}, ended chan<- error) http.HandlerFunc {
	return func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		arrived <- struct{}{}
		select {
		case <-r.Context().Done():
			ended <- nil
		case <-time.After(30 * time.Second):
			ended <- errors.New("the request went on")
		}
	}
}

func TestARequestEndsWhenItsClientLeaves(t *testing.T) {
	t.Parallel()
	arrived, ended := make(chan struct{}), make(chan error)
	l := startListener(t, time.Minute, awaitEnd(arrived, ended))
	for _, request := range []string{post("a"), "GET /mcp HTTP/1.1\r\nHost: a\r\n\r\n"} {
		c := dial(t, l, request)
		<-arrived
		_ = c.Close()
		if err := <-ended; err != nil {
			t.Errorf("%q: %v", request, err)
		}
	}
}

func TestAbortEndsRequests(t *testing.T) {
	t.Parallel()
	arrived, ended := make(chan struct{}), make(chan error)
	l := startListener(t, time.Minute, awaitEnd(arrived, ended))
	c := dial(t, l, post(""))
	<-arrived
	l.abort()
	c.wantEnd()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func TestShuttingDownLetsRequestsFinish(t *testing.T) {
	t.Parallel()
	arrived, goOn := make(chan struct{}), make(chan struct{})
	l := startListener(t, time.Minute, func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength == 0 {
			close(arrived)
			<-goOn
		}
		fmt.Fprint(w, "done")
	})
	idle := dial(t, l, post("a"))
	idle.want("done")
	finishing := dial(t, l, post(""))
	<-arrived
	if l.shutDown(20 * time.Millisecond) {
		t.Error("it did not wait for the request")
	}
	close(goOn)
	if got := finishing.read(); got.body != "done" || !got.last {
		t.Errorf("got %v", got)
	}
	if !l.shutDown(time.Minute) {
		t.Error("it went on waiting after the request had ended")
	}
	idle.wantEnd()
}
