package daemontest

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
)

// Upstream is the sample server on loopback.
type Upstream struct {
	*sample.Server
	URL string

	mu      sync.Mutex
	headers []http.Header
}

// StartUpstream starts a sample server that stops when the test ends.
func StartUpstream(t testing.TB, opts sample.Options) *Upstream {
	t.Helper()
	u := &Upstream{Server: sample.New(opts)}
	u.URL = Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		u.record(r)
		u.ServeHTTP(w, r)
	})) + "/mcp"
	return u
}

func (u *Upstream) record(r *http.Request) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.headers = append(u.headers, r.Header.Clone())
}

// Headers returns the headers of every request so far.
func (u *Upstream) Headers() []http.Header {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.Clone(u.headers)
}

// Serve serves a handler on loopback until the test ends, and returns its origin.
func Serve(t testing.TB, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(func() {
		_ = server.Config.Close() // unlike server.Close, it ends open streams
		server.Close()
	})
	ownSite(t, server.URL)
	return server.URL
}

// Bearer is a transport that sends a token.
type Bearer string

// RoundTrip implements [http.RoundTripper].
func (b Bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(b))
	return http.DefaultTransport.RoundTrip(r)
}

// Connect connects the Go SDK's client to an MCP endpoint. opts may be nil.
func Connect(ctx context.Context, endpoint, token string, opts *mcp.ClientOptions) (*mcp.ClientSession, error) {
	client := mcp.NewClient(&mcp.Implementation{Name: "test-client", Version: "1"}, opts)
	return client.Connect(ctx, &mcp.StreamableClientTransport{Endpoint: endpoint, HTTPClient: &http.Client{Transport: Bearer(token)}}, nil)
}

// Allowed is the [Outcome] of a call that succeeded.
const Allowed = "allowed"

// Outcome is [Allowed] for no error, the reason of a refusal, and otherwise
// the error's text.
func Outcome(err error) string {
	if err == nil {
		return Allowed
	}
	var data struct{ Reason string }
	if rpc, ok := errors.AsType[*jsonrpc.Error](err); ok && json.Unmarshal(rpc.Data, &data) == nil && data.Reason != "" {
		return data.Reason
	}
	return err.Error()
}

// Call connects to the gateway with the Go SDK, calls one tool, and returns
// the [Outcome]. It fails the test unless the upstream ran the tool exactly
// when the call was allowed.
func (d *Daemon) Call(u *Upstream, token, tool string) string {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	want := u.Calls()
	session, err := Connect(ctx, d.GatewayURL+"/mcp", token, nil)
	if err == nil {
		defer session.Close()
		_, err = session.CallTool(ctx, &mcp.CallToolParams{Name: tool})
		if err == nil {
			want = append(want, tool)
		}
	}
	if got := u.Calls(); !slices.Equal(got, want) {
		d.t.Errorf("calling %s gave %q, yet the upstream ran %q and not %q", tool, Outcome(err), got, want)
	}
	return Outcome(err)
}
