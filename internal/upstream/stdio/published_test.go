//go:build unix

package stdio_test

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestPublishedServers(t *testing.T) {
	published := daemontest.PublishedServers(t)
	f := startWith(t, "", published.Configure)
	for _, name := range []string{"filesystem", "memory"} {
		if warnings := f.declare(name, model.Server{Command: name, Shareable: name == "memory"}); warnings != nil {
			t.Fatal(warnings)
		}
	}
	file, outside := filepath.Join(published.Dir, "notes.txt"), filepath.Join(t.TempDir(), "private.txt")
	must(0, errors.Join(os.WriteFile(file, []byte("first draft"), 0o600), os.WriteFile(outside, []byte("private"), 0o600)))

	connect := func(server, person string, trust model.Trust) func(tool string, args map[string]any) string {
		client := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, nil)
		client.AddRoots(&mcp.Root{URI: "file://" + filepath.Dir(outside)}) //nolint:staticcheck // clients still offer roots
		token := daemontest.Bearer(f.Token("acme", server, person+"@example.com", string(trust), trust))
		session, err := client.Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: f.GatewayURL + "/mcp", HTTPClient: &http.Client{Transport: token}}, nil)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = session.Close() })
		return func(tool string, args map[string]any) string {
			result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: args})
			if err != nil {
				return daemontest.Outcome(err)
			}
			return result.Content[0].(*mcp.TextContent).Text
		}
	}
	tooLow := string(policy.TrustTooLow)

	low, high := connect("filesystem", "alice", model.Low), connect("filesystem", "alice", model.High)
	wantText(t, low("read_text_file", map[string]any{"path": file}), "first draft")
	wantText(t, low("write_file", map[string]any{"path": file, "content": "defaced"}), tooLow)
	wantText(t, string(must(os.ReadFile(file))), "first draft")
	high("write_file", map[string]any{"path": file, "content": "second draft"})
	wantText(t, string(must(os.ReadFile(file))), "second draft")
	wantText(t, high("read_text_file", map[string]any{"path": outside}), "Access denied") // whatever the client's roots

	entities := map[string]any{"entities": []any{map[string]any{"name": "Ada", "entityType": "person", "observations": []string{"counts"}}}}
	reader := connect("memory", "bob", model.Low)
	wantText(t, reader("create_entities", entities), tooLow)
	if _, err := os.Stat(published.MemoryFile); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a refused call wrote the graph: %v", err)
	}
	connect("memory", "alice", model.High)("create_entities", entities)
	wantText(t, reader("read_graph", map[string]any{}), "Ada")

	// The TypeScript client tries the stateless revision first, as the Go one does.
	node := daemontest.Node(t)
	cmd := exec.CommandContext(t.Context(), node.Program, "--input-type=module", "-e", fmt.Sprintf(`
		import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
		const client = new Client({ name: "test", version: "1" }, { versionNegotiation: { mode: "auto" } });
		await client.connect(new StreamableHTTPClientTransport(new URL(%q), { requestInit: { headers: { Authorization: "Bearer %s" } } }));
		console.log(client.getNegotiatedProtocolVersion(), (await client.callTool({ name: "read_graph", arguments: {} })).content[0].text);
		await client.close();`, f.GatewayURL+"/mcp", f.Token("acme", "memory", "bob@example.com", "node", model.Low)))
	cmd.Dir = node.Dir
	output, _ := cmd.CombinedOutput()
	wantText(t, string(output), "2025-11-25", "Ada")
}
