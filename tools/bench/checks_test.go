package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func serve(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

// onRealStage runs a test with the upstream running, and the daemon at hand.
func onRealStage(t *testing.T, test func(*stage)) {
	b := &bench{options: &options{daemon: must(buildDaemon())}, out: io.Discard}
	if err := b.onStage(func(st *stage) (err error) {
		if b.upstream, err = startUpstream(t.Context(), st, anyPort); err == nil {
			test(st)
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
}

func TestMessagesHaveTheStatedSize(t *testing.T) {
	for _, c := range []call{smallCall, sessionCall, progressCall, mebibyteCall, forbiddenCall} {
		if body := c.request(""); len(body) != 200 || !json.Valid(body) {
			t.Errorf("want 200 bytes of JSON, got %d: %s", len(body), body)
		}
	}
	if result := largeResult(1 << 20); len(result) != 1<<20 || !json.Valid(result) {
		t.Errorf("want 1 MiB of JSON, got %d bytes", len(result))
	}
	var list struct{ Tools []any }
	if err := json.Unmarshal(toolList(allTools()), &list); err != nil || len(list.Tools) != 500 {
		t.Errorf("want 500 tools, got %d, %v", len(list.Tools), err)
	}
}

// Each reply is judged alike at first sight, and after a right one is known.
func TestOnlyTheResultPasses(t *testing.T) {
	const right = `{"jsonrpc":"2.0","id":1000000002,"result":` + smallResult + `}`
	const progress = `data: {"method":"notifications/progress","params":{"progressToken":1000000002}}` + "\n\n"
	plain := func(body string) reply { return reply{http.StatusOK, nil, []byte(body)} }
	events := func(body string) reply {
		return reply{http.StatusOK, http.Header{"Content-Type": {eventStream}}, []byte(body)}
	}
	edited := func(old, replacement string) reply { return plain(strings.Replace(right, old, replacement, 1)) }
	for name, c := range map[string]struct {
		reply    reply
		progress bool
		want     string
	}{
		"the same":        {reply: plain(right)},
		"re-encoded":      {reply: plain(`{"result": {"isError":false, "_meta":{}, "content":[{"text":"\u002342 Export drops the last row (open)","type":"text"}]}, "id":1000000002}`)},
		"as an event":     {reply: events(": hello\r\n\r\nid: 1\r\ndata:\r\n\r\ndata: {\r\ndata:" + right[1:] + "\r\n\r\n")},
		"after progress":  {events(progress + "data: " + right + "\n\n"), true, ""},
		"no progress":     {events("data: " + right + "\n\n"), true, "no progress"},
		"late progress":   {events("data: " + right + "\n\n" + progress), true, "no progress"},
		"progress alone":  {events(progress), true, "not its result"},
		"a refusal":       {reply: plain(`{"id":1000000002,"error":{"code":-31403}}`), want: "not its result"},
		"a tool's error":  {reply: edited(`]}`, `],"isError":true}`), want: "wrong result"},
		"another text":    {reply: edited("open", "shut"), want: "wrong result"},
		"another id":      {reply: edited("002", "001"), want: "not its result"},
		"cut short":       {reply: plain(right[:30]), want: "not its result"},
		"with more":       {reply: plain(right + "x"), want: "not its result"},
		"twice":           {reply: events(strings.Repeat("data: "+right+"\n\n", 2)), want: "not its result"},
		"half an event":   {reply: events("data: " + right + "\n"), want: "not its result"},
		"not an event":    {reply: events(right), want: "not its result"},
		"a failed status": {reply: reply{http.StatusBadGateway, nil, []byte(right)}, want: "HTTP 502"},
	} {
		t.Run(name, func(t *testing.T) {
			earlier := plain(right)
			if c.progress {
				earlier = events(progress + "data: " + right + "\n\n")
			}
			earlier.body = bytes.ReplaceAll(earlier.body, []byte("1000000002"), []byte("1000000001"))
			for _, primed := range []bool{false, true} {
				e := call{method: methodCall, progress: c.progress}.expectation(new(target))
				if primed {
					if err := e.check(earlier, []byte("1000000001")); err != nil {
						t.Fatal(err)
					}
				}
				if err := e.check(c.reply, []byte("1000000002")); c.want != "" {
					wantError(t, err, c.want)
				} else if err != nil {
					t.Error(err)
				}
			}
		})
	}
}

func TestListsMustBeExact(t *testing.T) {
	ofDaemon, ofOther := listCall.expectation(&target{daemon: new(daemon)}), listCall.expectation(&target{foreign: true})
	wantError(t, ofDaemon.result(toolList(allTools())), "wrong result")
	wantError(t, ofDaemon.result(toolList(permittedTools()[1:])), "wrong result")
	wantError(t, ofOther.result(toolList(permittedTools())), "without get_secret_comment")
}

// A peer must not look fast by leaving work out.
func TestShortcutsFailARound(t *testing.T) {
	server := must(newUpstream(nil))
	u, bystander := upstream(serve(t, server)), serve(t, must(newUpstream(nil)))
	repeater := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := must(io.ReadAll(r.Body))
		for _, to := range []http.ResponseWriter{httptest.NewRecorder(), w} {
			server.ServeHTTP(to, httptest.NewRequest(r.Method, fullPath, bytes.NewReader(body)))
		}
	}))
	for want, l := range map[string]*load{
		"got HTTP 404": newLoad(smallCall, 1, &target{url: bystander}),
		"1 calls were due at the upstream, and it saw 0": newLoad(smallCall, 1, &target{url: bystander + fullPath}),
		"1 lists were due at the upstream, and it saw 0": newLoad(listCall, 1, &target{url: bystander + fullPath}),
		"and it saw 2": newLoad(smallCall, 1, &target{url: repeater}),
		"saw its id on 0": newLoad(sessionCall, 1, &target{url: serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.Header.Del(sessionHeader)
			server.ServeHTTP(w, r)
		})) + fullPath}),
	} {
		_, err := (&result{load: l}).play(t.Context(), u, 0)
		wantError(t, err, want)
	}
}

func TestStreamsMustReachTheUpstream(t *testing.T) {
	server := must(newUpstream(nil))
	u, nothing := upstream(serve(t, server)), func() error { return nil }
	withGET := func(get http.HandlerFunc) *target {
		mux := http.NewServeMux()
		mux.Handle("POST /", server)
		mux.Handle("GET /", get)
		return &target{url: serve(t, mux) + fullPath}
	}
	wantError(t, withStreams(t.Context(), u, withGET(http.NotFound), 3, nothing), "no event stream")
	ended := withGET(func(w http.ResponseWriter, _ *http.Request) { sendEvent(w, "{}") })
	wantError(t, withStreams(t.Context(), u, ended, 3, nothing), "3 streams are open, and the upstream has 0")
	// Others' streams make up the count.
	wantError(t, withStreams(t.Context(), u, &target{url: string(u) + fullPath}, 3, func() error {
		return withStreams(t.Context(), u, ended, 3, nothing)
	}), "did not deliver")
}

func TestAuditMustMatch(t *testing.T) {
	set(t, &outcomeTimeout, 0)
	const allowed, ended = `{"method":"tools/call","decision":"allow"}` + "\n", `{"method":"tools/call","outcome":"ok"}` + "\n"
	log := newAuditLog(t.TempDir())
	file := must(os.Create(filepath.Join(log.dir, "1.jsonl")))
	defer file.Close()
	for _, step := range []struct{ added, want string }{
		{allowed[:9], "1 calls were allowed, and the audit log has 0"},
		{allowed[9:], "has that outcome for 0"},
		{strings.Replace(ended, "ok", "cut", 1), "has that outcome for 0"},
		{ended, "<nil>"},
		{allowed, "the audit log has 2"},
	} {
		must(file.WriteString(step.added))
		if got := fmt.Sprint(log.expect(t.Context(), counts{Calls: 1})); !strings.Contains(got, step.want) {
			t.Errorf("after %q: got %s, want %s", step.added, got, step.want)
		}
	}
}

func TestChecksOfTheRealDaemonCanFail(t *testing.T) {
	onRealStage(t, func(st *stage) {
		ctx := t.Context()
		unruled := must(startDaemonOnRedis(ctx, st, shortPath))
		wantError(t, proveRule(ctx, st.upstream, unruled), "a call that it forbids got")
		wantError(t, unruled.checkAudit(ctx), "0 calls were allowed, and the audit log has 1")

		// A new token does go to Redis, and the count has to show it.
		before := must(unruled.daemon.redis.commands(ctx))
		if err := unruled.renewToken(ctx); err != nil {
			t.Fatal(err)
		}
		if after := must(unruled.daemon.redis.commands(ctx)); after <= before {
			t.Errorf("Redis's count went from %d to %d", before, after)
		}
	})
}

func TestUsageIncludesTheWorker(t *testing.T) {
	onRealStage(t, func(st *stage) {
		nginx := must(startNginx(t.Context(), st, shortPath))
		if err := newLoad(mebibyteCall, 1, nginx).run(t.Context(), 0); err != nil {
			t.Fatal(err)
		}
		all, master := must(nginx.usage()), must(processUsage(nginx.pid))
		if all.resident <= master.resident || all.peak <= master.peak {
			t.Errorf("nginx has used %+v, and its master alone %+v", all, master)
		}
	})
}
