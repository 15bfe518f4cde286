package bundle_test

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	allowed   = daemontest.Allowed
	sessions  = "2025-11-25"
	stateless = mcp.StatelessRevision
)

// fixture is the bundle "work" of two sample servers, "tracker" and "wiki", on
// both of which alice has a grant for everything.
type fixture struct {
	*daemontest.Portal
	t             *testing.T
	tracker, wiki *upstream
}

// upstream is a sample server that a test can break, or replace with a fresh one.
type upstream struct {
	*daemontest.Upstream
	instead atomic.Pointer[http.HandlerFunc]
}

func startUpstream(t *testing.T, revision string) *upstream {
	u := &upstream{Upstream: &daemontest.Upstream{Server: sample.New(sample.Options{Stateless: revision == stateless, PageSize: 3})}}
	u.URL = daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if instead := u.instead.Load(); instead != nil {
			(*instead)(w, r)
		} else if revision == stateless && r.Header.Get(mcp.HeaderVersion) != stateless {
			http.Error(w, "this server speaks only "+stateless, http.StatusBadRequest)
		} else {
			u.ServeHTTP(w, r)
		}
	})) + "/mcp"
	return u
}

func (u *upstream) become(handler http.HandlerFunc) { u.instead.Store(&handler) }

func start(t *testing.T, revision string, edits ...func(*daemon.Config)) *fixture {
	t.Helper()
	f := &fixture{t: t, tracker: startUpstream(t, revision), wiki: startUpstream(t, revision)}
	f.wiki.MCP.RemoveResources(sample.ResourceURI)
	f.Portal = daemontest.StartPortalFor(t, f.tracker.Upstream, edits...)
	f.addServer("wiki", f.wiki.URL)
	f.setBundle("tracker", "wiki")
	return f
}

func (f *fixture) addServer(name, url string) {
	f.Put(&model.Server{Host: "acme", Name: name, URL: url})
	f.grant(name, model.High)
}

func (f *fixture) grant(server string, trust model.Trust) {
	f.Put(&model.Grant{Host: "acme", Server: server, Name: "alice", Human: "alice@example.com", MaxTrust: trust})
}

func (f *fixture) setBundle(servers ...string) {
	f.Put(&model.Bundle{Host: "acme", Name: "work", Servers: servers})
}

func (f *fixture) token(trust model.Trust) string {
	return f.Token("acme", "work", "alice@example.com", "helper", trust)
}

func (f *fixture) agent(token string) daemontest.Agent {
	return daemontest.NewAgent(f.t, f.GatewayURL+"/mcp/work", token)
}

func connect(t *testing.T, origin, token, revision string, opts *sdk.ClientOptions) *sdk.ClientSession {
	t.Helper()
	transport := &sdk.StreamableClientTransport{Endpoint: origin + "/mcp/work", HTTPClient: &http.Client{Transport: daemontest.Bearer(token)}}
	client, err := sdk.NewClient(&sdk.Implementation{Name: "test", Version: "1"}, opts).Connect(t.Context(), transport, &sdk.ClientSessionOptions{ProtocolVersion: revision})
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	if got := client.InitializeResult().ProtocolVersion; got != revision {
		t.Fatalf("the client speaks %s, want %s", got, revision)
	}
	return client
}

// ran fails the test unless fn has this outcome, and exactly the named thing of
// the named server ran if that is allowed, and nothing otherwise.
func (f *fixture) ran(name, outcome string, fn func() string) {
	f.t.Helper()
	want := map[string][]string{"tracker": f.tracker.Calls(), "wiki": f.wiki.Calls()}
	if server, tool, _ := strings.Cut(name, "_"); outcome == allowed {
		want[server] = append(want[server], tool)
	}
	if got := fn(); got != outcome || !slices.Equal(f.tracker.Calls(), want["tracker"]) || !slices.Equal(f.wiki.Calls(), want["wiki"]) {
		f.t.Errorf("%s: got %s, want %s; tracker ran %q and wiki %q, want %q", name, got, outcome, f.tracker.Calls(), f.wiki.Calls(), want)
	}
}

func (f *fixture) want(a daemontest.Agent, tool, outcome string) (reply *daemontest.Reply) {
	f.t.Helper()
	f.ran(tool, outcome, func() string {
		reply = a.Call(tool)
		return reply.Outcome()
	})
	return reply
}

func call(t *testing.T, client *sdk.ClientSession, tool string, arguments any) string {
	result, err := client.CallTool(t.Context(), &sdk.CallToolParams{Name: tool, Arguments: arguments})
	if err == nil && result.IsError {
		return "tool error: " + result.Content[0].(*sdk.TextContent).Text
	}
	return daemontest.Outcome(err)
}

func toolNames(t *testing.T, client *sdk.ClientSession) (names []string) {
	t.Helper()
	list, err := client.ListTools(t.Context(), nil)
	must(t, err)
	for _, tool := range list.Tools {
		names = append(names, tool.Name)
	}
	return names
}

// wantTools polls, since a list does not wait for a member on a busy machine.
func wantTools(t *testing.T, client *sdk.ClientSession, want ...string) {
	t.Helper()
	got := toolNames(t, client)
	for try := 0; try < 5 && !slices.Equal(got, want); try++ {
		got = toolNames(t, client)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the tools are %q, want %q", got, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eachPairing(t *testing.T, test func(t *testing.T, f *fixture, client, server string)) {
	t.Parallel()
	for _, client := range []string{sessions, stateless} {
		for _, server := range []string{sessions, stateless} {
			t.Run(client+" to "+server, func(t *testing.T) {
				t.Parallel()
				test(t, start(t, server), client, server)
			})
		}
	}
}
