package e2e

import (
	"encoding/json"
	"errors"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// allowed is the outcome of a call that succeeded.
const allowed = daemontest.Allowed

// agent is a client of the Go SDK, connected through the gateway to a sample server.
type agent struct {
	*mcp.ClientSession
	g        *gateway
	upstream *daemontest.Upstream
}

// connect connects an agent until the test ends.
func (g *gateway) connect(upstream *daemontest.Upstream, token string) *agent {
	g.t.Helper()
	session, err := daemontest.Connect(g.t.Context(), g.mcpURL(), token, nil)
	check(g.t, err)
	g.t.Cleanup(func() { _ = session.Close() }) // fails where the test took its access away
	return &agent{ClientSession: session, g: g, upstream: upstream}
}

// wantCall calls a tool and expects an outcome: [allowed], or the reason of a
// refusal. The upstream must have run the tool exactly when it is allowed.
func (a *agent) wantCall(tool, want string) {
	a.g.t.Helper()
	a.wantCallWith(tool, nil, want)
}

// wantCallWith is [agent.wantCall] with arguments. It returns, as JSON, the result or the refusal.
func (a *agent) wantCallWith(tool string, arguments any, want string) string {
	t := a.g.t
	t.Helper()
	wantRan := a.upstream.Calls()
	if want == allowed {
		wantRan = append(wantRan, tool)
	}
	result, err := a.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: arguments})
	if got := daemontest.Outcome(err); got != want {
		t.Errorf("calling %s with %v: got %s (%v), want %s", tool, arguments, got, err, want)
	}
	if ran := a.upstream.Calls(); !slices.Equal(ran, wantRan) {
		t.Errorf("after a call of %s the upstream has run %q, want %q", tool, ran, wantRan)
	}
	var reply any = result
	if refusal, ok := errors.AsType[*jsonrpc.Error](err); ok {
		reply = refusal
	}
	text, err := json.Marshal(reply)
	check(t, err)
	return string(text)
}

// wantTools expects the agent to be listed exactly these tools, in any order.
func (a *agent) wantTools(want ...string) {
	t := a.g.t
	t.Helper()
	var got []string
	for tool, err := range a.Tools(t.Context(), nil) {
		check(t, err)
		got = append(got, tool.Name)
	}
	slices.Sort(got)
	if want := slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		t.Errorf("listed %q, want %q", got, want)
	}
}

// getIssue makes a call that low trust allows.
func (a *agent) getIssue() error {
	_, err := a.CallTool(a.g.t.Context(), &mcp.CallToolParams{Name: "get_issue"})
	return err
}
