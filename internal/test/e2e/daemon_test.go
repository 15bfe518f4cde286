package e2e

import (
	"context"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/local"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestSIGTERMLetsCallsFinish(t *testing.T) {
	t.Parallel()
	g, upstream := startGateway(t), daemontest.StartUpstream(t, sample.Options{})
	started := make(chan struct{})
	held, release := context.WithCancel(t.Context())
	defer release()
	mcp.AddTool(upstream.MCP, &mcp.Tool{Name: "run_slowly"}, func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
		close(started)
		<-held.Done()
		return textResult("finished"), nil, nil
	})
	g.applyQuickstart(upstream.URL)
	// The agent also holds a stream open, which must not delay the shutdown.
	a := g.connect(upstream, g.token("tracker", alice, "assistant", model.Medium))

	reply := make(chan string, 1)
	go func() { reply <- callForText(t.Context(), a.ClientSession, "run_slowly") }()
	select {
	case <-started:
	case got := <-reply:
		t.Fatalf("the call ended before it began: %s", got)
	}
	g.daemon.Signal(syscall.SIGTERM)
	g.await(g.daemon.Process, `"msg":"shutting down"`)
	if len(g.audit("--tool", "run_slowly")) != 1 {
		t.Error("while the call drains, the admin API does not show its record")
	}
	release()

	if got := <-reply; got != "finished" {
		t.Errorf("the call under way ended with %q", got)
	}
	check(t, g.daemon.Wait())
	wantText(t, g.daemon.Log(), `"msg":"stopped"`)
	for line := range strings.Lines(g.daemon.Log()) {
		var entry struct{ Level string }
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Level != "INFO" {
			t.Errorf("want only JSON at level INFO in the log, got %s", line)
		}
	}
}

func TestRestartKeepsPolicyAndSessions(t *testing.T) {
	t.Parallel()
	g, upstream := startQuickstart(t, sample.Options{})
	kept, revoked := g.token("tracker", alice, "assistant", model.High), g.token("tracker", bob, "assistant", model.High)
	g.cli("session", "revoke", "--human", bob)
	earlier := g.connect(upstream, kept)
	earlier.wantCall("get_issue", allowed)

	g.restart()

	earlier.wantCall("list_issues", allowed) // on the transport session that it had
	later := g.connect(upstream, kept)
	later.wantCall("create_issue", allowed)
	later.wantCall("merge_pull_request", "trust_too_low")
	if _, err := daemontest.Connect(t.Context(), g.mcpURL(), revoked, nil); err == nil || !strings.Contains(err.Error(), "Unauthorized") {
		t.Errorf("connecting with a revoked token gave %v, want Unauthorized", err)
	}
	g.terraform(g.policy, "plan", "-detailed-exitcode")

	records := g.audit("--method", "tools/call")
	if len(records) != 4 || records[0].PolicyVersion != records[3].PolicyVersion {
		t.Errorf("want the records of all 4 calls, under one policy version, got %+v", records)
	}
}

func TestCLIFindsTheGeneratedAdminToken(t *testing.T) {
	t.Parallel()
	g := startGateway(t)
	wantText(t, g.cli("session", "list"), "HUMAN")

	token, err := os.ReadFile(filepath.Join(g.DataDir(), local.TokenFile))
	check(t, err)
	if strings.Contains(g.daemon.Log(), strings.TrimSpace(string(token))) {
		t.Error("the admin token is in the log")
	}
	check(t, filepath.Walk(g.DataDir(), func(path string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() && info.Mode() != 0o600 {
			t.Errorf("%s has mode %v, want 0600", path, info.Mode())
		}
		return err
	}))

	stranger := newWorld(t)
	stranger.Setenv("MCPGATE_ENDPOINT", g.daemon.AdminURL)
	if _, err := stranger.CLI(t.Context(), "session", "list"); err == nil || !strings.Contains(err.Error(), "MCPGATE_ADMIN_TOKEN") {
		t.Errorf("from another home directory the CLI gave %v, want an error that names MCPGATE_ADMIN_TOKEN", err)
	}
	stranger.Setenv("MCPGATE_ADMIN_TOKEN", string(token))
	wantText(t, stranger.run(stranger.Program("mcpgate"), "session", "list"), "HUMAN")
}
