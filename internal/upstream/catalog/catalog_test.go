package catalog_test

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/catalog"
)

// server is a [catalog.Lister]. The tests use it from one goroutine at a time.
type server struct {
	tools []*classify.Tool
	err   error
	delay time.Duration
	asked int
}

func (s *server) ListTools(context.Context, upstream.Target) ([]*classify.Tool, error) {
	s.asked++
	tools := s.tools
	time.Sleep(s.delay)
	return tools, s.err
}

// tools makes definitions out of "name" or "name@digest".
func tools(specs ...string) (list []*classify.Tool) {
	for _, spec := range specs {
		name, digest, _ := strings.Cut(spec, "@")
		list = append(list, classify.NewTool(classify.Definition{Name: name, Digest: digest}))
	}
	return list
}

func target(url string, born uint64) upstream.Target {
	snapshot, _ := new(policy.Snapshot).With(policy.Entry{Object: &model.Host{Name: "h", URL: "http://localhost"}})
	snapshot, _ = snapshot.With(policy.Entry{Object: &model.Server{Host: "h", Name: "s", URL: url}, CreateRevision: born})
	srv, _ := snapshot.Host("h").Server("s")
	return upstream.Target{ServerPolicy: srv}
}

type fixture struct {
	*catalog.Catalog
	*server
	t       *testing.T
	to      upstream.Target
	restart func()
}

// run runs a test on a fake clock, with a server whose one tool a@1 is known.
func run(t *testing.T, test func(f *fixture)) {
	st, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
	if err != nil {
		t.Fatal(err)
	}
	defer st.Close()
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{t: t, server: &server{tools: tools("a@1")}, to: target("http://localhost/one", 1)}
		f.restart = func() { f.Catalog = catalog.New(t.Context(), st, f.server, slog.New(slog.DiscardHandler)) }
		f.restart()
		if err := f.Refresh(t.Context(), f.to); err != nil {
			t.Fatal(err)
		}
		f.asked = 0
		test(f)
	})
}

func (f *fixture) find(name string) string {
	switch tool, err := f.Find(f.t.Context(), f.to, name); {
	case err != nil:
		return "error"
	case tool == nil:
		return "unknown"
	default:
		return tool.Digest
	}
}

// want checks a tool's digest, and how often the server was asked since the last check.
func (f *fixture) want(name, digest string, asked int) {
	f.t.Helper()
	if got := f.find(name); got != digest || f.asked != asked {
		f.t.Errorf("%s: got %q after %d discoveries, want %q after %d", name, got, f.asked, digest, asked)
	}
	f.asked = 0
}

func TestUnseenNamesAskAtALimitedRate(t *testing.T) {
	run(t, func(f *fixture) {
		f.want("a", "1", 0)
		f.tools = tools("a@1", "b@1")
		f.want("b", "1", 1)
		f.want("A", "unknown", 1)
		f.want("c", "unknown", 1)
		f.tools = tools("a@1", "c@1")
		f.want("c", "unknown", 0)
		time.Sleep(5 * time.Second)
		f.want("c", "1", 1)
		f.want("b", "unknown", 0)

		f.tools = tools("a@2")
		f.Changed(f.to) // which has an allowance of its own
		f.want("a", "2", 1)
	})
}

func TestEveryChangeOfABurstGovernsTheNextCall(t *testing.T) {
	run(t, func(f *fixture) {
		for i := range 20 {
			f.tools = tools("a@" + strconv.Itoa(i))
			f.Changed(f.to)
			f.want("a", strconv.Itoa(i), 1)
		}
	})
}

func TestChangeOutlivesAFailedDiscovery(t *testing.T) {
	run(t, func(f *fixture) {
		f.tools, f.err = tools("a@2"), errors.New("down")
		f.Changed(f.to)
		f.want("a", "1", 1)
		f.want("a", "1", 0)
		f.err = nil
		time.Sleep(15 * time.Second)
		f.want("a", "2", 1)
	})
}

func TestWaitingCallsShareADiscovery(t *testing.T) {
	run(t, func(f *fixture) {
		f.tools, f.delay = tools("a@2"), time.Second
		f.Changed(f.to)
		found := make(chan string)
		for range 10 {
			go func() { found <- f.find("a") }()
			synctest.Wait()
		}
		for range 10 {
			if got := <-found; got != "2" {
				f.t.Errorf("found %q, want the new definition", got)
			}
		}
		f.want("a", "2", 1)
	})
}

func TestChangeDuringADiscoveryIsNotLost(t *testing.T) {
	run(t, func(f *fixture) {
		f.delay = time.Second
		go func() { _ = f.Refresh(f.t.Context(), f.to) }()
		synctest.Wait()
		f.tools = tools("a@2")
		f.Changed(f.to)
		f.want("a", "2", 2)
	})
}

func TestPassingLists(t *testing.T) {
	run(t, func(f *fixture) {
		f.Observe(f.to, tools("a@1"), true)
		f.Observe(f.to, nil, false)
		f.want("a", "1", 0)

		f.Observe(f.to, tools("a@outdated"), true)
		f.want("a", "1", 1)

		f.Observe(f.to, tools("shown_to_clients@1"), false)
		f.want("shown_to_clients", "1", 1)

		f.tools = nil
		f.Observe(f.to, tools("shown_to_clients@1"), true)
		f.want("a", "unknown", 1)

		time.Sleep(7 * model.Day)
		f.Changed(f.to)
		f.want("shown_to_clients", "unknown", 1)
	})
}

func TestRiskierNamesakeCounts(t *testing.T) {
	run(t, func(f *fixture) {
		risky := classify.NewTool(classify.Definition{Name: "a", Digest: "risky", Hints: classify.Hints{Destructive: new(true)}})
		for _, f.tools = range [][]*classify.Tool{{risky, tools("a")[0]}, {tools("a")[0], risky}} {
			f.Changed(f.to)
			f.want("a", "risky", 1)
		}
	})
}

func TestStoredToolsServeOnlyTheSameServer(t *testing.T) {
	run(t, func(f *fixture) {
		f.err = errors.New("down")
		f.restart()
		f.want("a", "1", 0)
		f.want("b", "unknown", 1)
		for _, f.to = range []upstream.Target{target("http://localhost/two", 1), target("http://localhost/one", 2)} {
			f.want("a", "error", 1)
		}
		f.Observe(f.to, tools("a@2"), true)
		f.want("a", "2", 0)
	})
}
