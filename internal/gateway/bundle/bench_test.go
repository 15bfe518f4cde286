package bundle_test

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// BenchmarkSingleServer is a call that involves no bundle. It counts the
// allocations of the client, the daemon and the server together.
func BenchmarkSingleServer(b *testing.B) {
	up := daemontest.StartScripted(b)
	up.SetTools(`[{"name":"get_issue"}]`)
	g := daemontest.StartGate(b, up.URL)
	client := &http.Client{Transport: daemontest.Bearer(g.Agent(b, "alice").Token)}
	call := func() {
		resp, err := client.Post(g.GatewayURL+"/mcp/tracker", mcp.TypeJSON, strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"get_issue"}}`))
		if err != nil {
			b.Fatal(err)
		}
		defer resp.Body.Close()
		if body, _ := io.ReadAll(resp.Body); !bytes.Contains(body, []byte(`"result"`)) {
			b.Fatalf("got %s", body)
		}
	}
	call()
	b.ReportAllocs()
	for b.Loop() {
		call()
	}
}
