package upstream_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

func target(url string) upstream.Target {
	snapshot, _ := new(policy.Snapshot).With(policy.Entry{Object: &model.Host{Name: "h", URL: "http://localhost"}})
	snapshot, _ = snapshot.With(policy.Entry{Object: &model.Server{Host: "h", Name: "s", URL: url, Headers: map[string]model.Secret{"X-Api-Key": credential}}})
	srv, _ := snapshot.Host("h").Server("s")
	return upstream.Target{ServerPolicy: srv}
}

const credential = "shared-credential"

func listTools(t *testing.T, url string) ([]*classify.Tool, error) {
	client := upstream.New(upstream.Config{MaxReplyBytes: 1 << 10})
	defer client.Close()
	return client.ListTools(t.Context(), target(url))
}

func TestDiscoveryOfSDKServers(t *testing.T) {
	for name, tc := range map[string]struct {
		versions []string
		opts     mcp.StreamableHTTPOptions
		tools    int
	}{
		"sessions":        {nil, mcp.StreamableHTTPOptions{}, 5},
		"JSON":            {nil, mcp.StreamableHTTPOptions{JSONResponse: true}, 5},
		"resumable":       {nil, mcp.StreamableHTTPOptions{EventStore: mcp.NewMemoryEventStore(nil)}, 5},
		"only 2025-03-26": {[]string{"2025-03-26"}, mcp.StreamableHTTPOptions{}, 5},
		"stateless":       {nil, mcp.StreamableHTTPOptions{Stateless: true}, 5},
		"only 2026-07-28": {[]string{"2026-07-28"}, mcp.StreamableHTTPOptions{Stateless: true}, 5},
		"no tools":        {nil, mcp.StreamableHTTPOptions{}, 0},
	} {
		server := mcp.NewServer(&mcp.Implementation{Name: "test"}, &mcp.ServerOptions{PageSize: 2, SupportedProtocolVersions: tc.versions})
		for i := range tc.tools {
			server.AddTool(&mcp.Tool{Name: fmt.Sprint("tool", i), InputSchema: map[string]any{"type": "object"}}, nil)
		}
		handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &tc.opts)
		tools, err := listTools(t, daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("X-Api-Key") != credential {
				t.Errorf("%s: a %s came without the credential", name, r.Method)
			}
			handler.ServeHTTP(w, r)
		})))
		if err != nil || len(tools) != tc.tools {
			t.Errorf("%s: got %d tools, %v", name, len(tools), err)
		}
		daemontest.Eventually(t, "discovery has ended its session", func() bool { return len(slices.Collect(server.Sessions())) == 0 })
	}
}

func TestDiscoveryFailures(t *testing.T) {
	const refusal = `{"error":{"code":-32601,"message":"` + credential + `"}}`
	for _, tc := range []struct {
		capabilities string
		status       int
		body, want   string
	}{
		{`{"tools":{}}`, 401, credential, "headers_wo"},
		{`{"tools":{}}`, 307, "", "redirects are not followed"},
		{`{"tools":{}}`, 200, refusal, "JSON-RPC error"},
		{`{"tools":{}}`, 200, "<h1>", "not MCP"},
		{`{"tools":{}}`, 200, `{"result":{}}`, "cannot be read"},
		{`{"tools":{}}`, 200, `{"result":{"tools":[],"Tools":[]}}`, "not MCP"},
		{`{"tools":{}}`, 200, `{"result":{"tools":[],"nextCursor":"again"}}`, "1000 pages"},
		{`{"tools":{}}`, 200, strings.Repeat(" ", 1<<10+1), "limit of 1024 bytes"},
		{`{}`, 200, refusal, ""},
		{`{}`, 503, "", "HTTP 503"},
	} {
		_, err := listTools(t, daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if body, _ := io.ReadAll(r.Body); !strings.Contains(string(body), "tools/list") {
				fmt.Fprintf(w, `{"result":{"protocolVersion":"2025-11-25","capabilities":%s}}`, tc.capabilities)
				return
			}
			w.Header().Set("Location", "/other")
			w.WriteHeader(tc.status)
			fmt.Fprint(w, tc.body)
		})))
		if text := fmt.Sprint(err); (err == nil) != (tc.want == "") || !strings.Contains(text, tc.want) || strings.Contains(text, credential) {
			t.Errorf("%d %.50s: got %v, want %q", tc.status, tc.body, err, tc.want)
		}
	}
}

func TestUntrustedCertificate(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the request was sent") }))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	if _, err := listTools(t, server.URL); !upstream.NeverSent(err) || !strings.Contains(err.Error(), "certificate is not trusted") {
		t.Errorf("got %v", err)
	}
}
