package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// startQuickstart applies examples/quickstart in front of a sample server.
func startQuickstart(t *testing.T, opts sample.Options) (*gateway, *daemontest.Upstream) {
	t.Helper()
	g, upstream := startGateway(t), daemontest.StartUpstream(t, opts)
	if out := g.applyQuickstart(upstream.URL); strings.Count(out, "Warning:") > strings.Count(out, "Warning: Effect of ") {
		t.Errorf("the quickstart applies with a warning:\n%s", out)
	}
	return g, upstream
}

func TestQuickstartIsEnforced(t *testing.T) {
	t.Parallel()
	g, upstream := startQuickstart(t, sample.Options{PageSize: 2})
	g.terraform(g.policy, "plan", "-detailed-exitcode") // which fails unless the plan is empty
	g.terraform(g.policy, "fmt", "-check", "-diff")
	if got := g.terraform(g.policy, "output", "-raw", "mcp_url"); got != g.mcpURL() {
		t.Errorf("mcp_url is %s, want %s", got, g.mcpURL())
	}

	assistant := g.connect(upstream, g.token("tracker", alice, "assistant", model.High))
	assistant.wantTools("create_issue", "get_issue", "list_issues")
	assistant.wantCall("get_issue", allowed)
	assistant.wantCall("merge_pull_request", "trust_too_low")
	assistant.wantCall("get_secret", "tool_denied")
	assistant.wantCall("Delete_Repo", "tool_unknown")
	assistant.wantCall("create_issue", allowed)

	var trail []string
	for _, r := range g.audit("--method", "tools/call", "--human", alice, "--agent", "assistant") {
		trail = append(trail, strings.Join([]string{r.Tool, r.Decision, string(r.Reason)}, " "))
	}
	if diff := cmp.Diff([]string{
		"get_issue allow granted", "merge_pull_request deny trust_too_low", "get_secret deny tool_denied",
		"Delete_Repo deny tool_unknown", "create_issue allow granted",
	}, trail); diff != "" {
		t.Errorf("the audit trail (-want +got):\n%s", diff)
	}

	bot := g.connect(upstream, g.token("tracker", alice, "release-bot", model.High))
	bot.wantCall("merge_pull_request", allowed)
	bot.wantCall("delete_repo", "trust_too_low") // its high trust is for merging alone
	g.connect(upstream, g.token("tracker", bob, "release-bot", model.High)).wantCall("merge_pull_request", "trust_too_low")

	_, err := daemontest.Connect(t.Context(), g.mcpURL(), g.token("tracker", "carol@example.com", "assistant", model.High), nil)
	if got := daemontest.Outcome(err); got != "no_grant" {
		t.Errorf("connecting from outside the team: got %s, want no_grant", got)
	}
	for _, header := range upstream.Headers() {
		if header.Get("Authorization") != "" {
			t.Fatal("an agent's token reached the upstream")
		}
	}
}

func TestChangesGovernTheNextCall(t *testing.T) {
	t.Parallel()
	// Without a stream of its own to lose, a client stays connected throughout.
	g, upstream := startQuickstart(t, sample.Options{Stateless: true})
	edit := func(from, to string) {
		t.Helper()
		text, err := os.ReadFile(filepath.Join(g.policy.Dir, "main.tf"))
		check(t, err)
		wantText(t, string(text), from)
		check(t, g.policy.Write("main.tf", strings.Replace(string(text), from, to, 1)))
		g.terraform(g.policy, "apply", "-auto-approve")
	}
	wantLockedOut := func(a *agent, after string) {
		t.Helper()
		before := len(upstream.Headers())
		_, err := a.CallTool(t.Context(), &mcp.CallToolParams{Name: "get_issue"})
		if err == nil || !strings.Contains(err.Error(), "Unauthorized") || len(upstream.Headers()) != before {
			t.Errorf("a call after %s gave %v, and the upstream %d requests; want Unauthorized and none", after, err, len(upstream.Headers())-before)
		}
	}
	alices := g.connect(upstream, g.token("tracker", alice, "assistant", model.High))
	bobs := g.connect(upstream, g.token("tracker", bob, "assistant", model.High))
	revoked := g.connect(upstream, g.token("tracker", alice, "editor", model.High))

	revoked.wantCall("get_issue", allowed)
	g.cli("session", "revoke", "--agent", "editor")
	wantLockedOut(revoked, "a revocation")

	alices.wantCall("merge_pull_request", "trust_too_low")
	edit(`"medium"`, `"high"`)
	alices.wantCall("merge_pull_request", allowed)

	bobs.wantCall("get_issue", allowed)
	edit(`, "bob@example.com"`, "")
	bobs.wantCall("get_issue", "no_grant")
	alices.wantCall("get_issue", allowed)

	g.terraform(g.policy, "destroy", "-auto-approve", "-target", "mcpgate_server.tracker")
	wantLockedOut(alices, "the server was destroyed")
}
