package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestMain(m *testing.M) {
	playRole()
	m.Run()
}

func TestRunMeasuresTheRealDaemon(t *testing.T) {
	daemon := filepath.Join(t.TempDir(), "mcpgate")
	if out, err := exec.Command("go", "-C", "../..", "build", "-o", daemon, "./daemon/cmd/mcpgate").CombinedOutput(); err != nil {
		t.Fatalf("building the daemon: %v\n%s", err, out)
	}
	var out strings.Builder
	if err := run(t.Context(), options{daemon: daemon, rounds: 1, round: time.Second}, &out); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		`direct +- +- +[1-9]`,
		`httputil.ReverseProxy +[1-9][\d.]+ µs +1\.00 `,
		`mcpgate +[1-9][\d.]+ µs .* ms +[1-9][\d.]+ MiB`,
		`All [1-9]\d* calls through mcpgate`,
		`Target (met|MISSED)`,
	} {
		if !regexp.MustCompile(want).MatchString(out.String()) {
			t.Errorf("no match of %s in:\n%s", want, &out)
		}
	}
}

// A peer must not look fast by leaving work out.
func TestShortcutsFailARound(t *testing.T) {
	serve := func(h http.Handler) string {
		server := httptest.NewServer(h)
		t.Cleanup(server.Close)
		return server.URL
	}
	upstream, _ := newUpstream(nil)
	bystander, _ := newUpstream(nil)
	st := &stage{upstream: serve(upstream)}
	refuser := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"error":{"code":-31403,"message":"denied"}}`)
	})
	for want, to := range map[string]*target{
		"not its result":      {url: serve(refuser)},
		"the upstream saw 0":  {url: serve(bystander) + "/mcp"},
		"the audit log has 0": {url: st.upstream + "/mcp", audited: func() (int64, error) { return 0, nil }},
	} {
		r := &result{load: newLoad(scenarios[0], to)}
		_, err := r.play(t.Context(), st, 300*time.Millisecond)
		if err == nil {
			err = r.checkAudit()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestRequestsHaveTheStatedSize(t *testing.T) {
	for _, s := range scenarios {
		for _, id := range []int64{1, 1 << 40} {
			if body := s.request(id); len(body) != s.requestBytes || !json.Valid(body) {
				t.Errorf("%s: want %d bytes of JSON, got %d: %s", s.name, s.requestBytes, len(body), body)
			}
		}
	}
}

func TestUsageIsParsed(t *testing.T) {
	want := usage{cpu: 68090 * time.Millisecond, memory: 15 << 20}
	got, err := parseProc([]byte("7 (a (b) c) S 1 7 7 0 -1 4194560 900 0 0 0 6000 809 5 5 20 0"), []byte("VmPeak:\t 99 kB\nVmHWM:\t   15360 kB\n"))
	if got != want || err != nil {
		t.Errorf("from /proc: got %+v, %v; want %+v", got, err, want)
	}
	if got, err = parsePS("  1:08.09  15360\n"); got != want || err != nil {
		t.Errorf("from ps: got %+v, %v; want %+v", got, err, want)
	}
}

func TestQuantile(t *testing.T) {
	for q, want := range map[float64]float64{0: 1, 0.5: 2.5, 1: 10} {
		if got := quantile([]float64{10, 1, 3, 2}, q); got != want {
			t.Errorf("quantile %g: got %g, want %g", q, got, want)
		}
	}
}
