package cli

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestConnectAsAJob(t *testing.T) {
	const secret = "a-secret-for-tests-0123456789abcdef0123456789"
	g := daemontest.StartPortal(t)
	g.Put(&model.Agent{Host: "acme", Name: "nightly", Humans: []string{"alice@example.com"}, Secret: secret})
	t.Setenv("MCPGATE_AGENT_SECRET", secret+"\n")
	t.Setenv("MCPGATE_TLS_CERT", "the daemon's own")
	for tool, want := range map[string]string{"get_issue": `"result"`, "delete_repo": "trust_too_low"} {
		var out, err strings.Builder
		in := strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + tool + `"}}`)
		code := Run(t.Context(), "1.2.3", []string{"connect", g.GatewayURL, "--agent", "nightly", "--trust", "low"}, in, &out, &err)
		if code != 0 || !strings.Contains(out.String(), want) || strings.Count(out.String(), "\n") != 1 || err.Len() > 0 {
			t.Errorf("%s: exit %d\n%s%s", tool, code, out.String(), err.String())
		}
	}
	if calls := g.Up.Calls(); len(calls) != 1 {
		t.Errorf("the upstream ran %q", calls)
	}
	if _, stderr := run(t, exitUsage, "connect http://mcp.example.com/mcp"); !strings.Contains(stderr, "use https") {
		t.Errorf("got %s", stderr)
	}
}
