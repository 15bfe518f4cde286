package e2e

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

// The host, and the people, of examples/quickstart and of most tests.
const (
	host  = "acme"
	alice = "alice@example.com"
	bob   = "bob@example.com"
)

// gateway is a world with a running daemon. No admin token is set: the CLI and
// the provider find the generated one.
type gateway struct {
	*world
	daemon *rig.Daemon
	// policy is the working directory that configures the daemon.
	policy *rig.Workspace
}

// startGateway starts the daemon on free ports, with more flags of "serve". When
// the test ends the daemon must stop cleanly, which a data race prevents.
func startGateway(t *testing.T, flags ...string) *gateway {
	t.Helper()
	g := &gateway{world: newWorld(t)}
	check(t, g.MirrorProvider())
	g.policy = g.workspace("policy")
	g.serve(rig.AnyPort, rig.AnyPort, flags)
	return g
}

func (g *gateway) serve(listen, adminListen string, flags []string) {
	g.t.Helper()
	d, err := g.StartDaemon(g.t.Context(), listen, adminListen, flags...)
	check(g.t, err)
	g.daemon = d
	g.t.Cleanup(func() {
		if err := d.Stop(); err != nil {
			g.t.Error(err)
		} else if g.t.Failed() {
			g.t.Logf("the daemon's log:\n%s", d.Log())
		}
	})
}

// in returns the same gateway for use in a subtest.
func (g *gateway) in(t *testing.T) *gateway {
	w, sub := *g.world, *g
	w.t, sub.world = t, &w
	return &sub
}

// restart stops the daemon and starts another, on the same ports and data.
func (g *gateway) restart(flags ...string) {
	g.t.Helper()
	check(g.t, g.daemon.Stop())
	g.serve(address(g.daemon.GatewayURL), address(g.daemon.AdminURL), flags)
}

// address returns the host and port of an origin.
func address(origin string) string {
	_, hostPort, _ := strings.Cut(origin, "://")
	return hostPort
}

// mcpURL is where agents connect.
func (g *gateway) mcpURL() string { return g.daemon.GatewayURL + "/mcp" }

// apply applies testdata/NAME. The variable gateway_url defaults to the daemon's.
func (g *gateway) apply(name string, variables map[string]string) string {
	g.t.Helper()
	check(g.t, g.policy.CopyConfig(filepath.Join("testdata", "common")))
	return g.applyDir(filepath.Join("testdata", name), variables)
}

// applyQuickstart applies examples/quickstart in front of an MCP server.
func (g *gateway) applyQuickstart(serverURL string) string {
	g.t.Helper()
	return g.applyDir(filepath.Join(repoDir, "examples", "quickstart"), map[string]string{"admin_url": g.daemon.AdminURL, "server_url": serverURL})
}

func (g *gateway) applyDir(dir string, variables map[string]string) string {
	g.t.Helper()
	if variables["gateway_url"] == "" {
		variables["gateway_url"] = g.daemon.GatewayURL
	}
	check(g.t, g.policy.CopyConfig(dir))
	check(g.t, g.policy.SetVariables(variables))
	out, err := g.policy.Apply(g.t.Context())
	check(g.t, err)
	return out
}

// cli runs a command of mcpgate, and returns its standard output.
func (g *gateway) cli(args ...string) string {
	g.t.Helper()
	return g.run(g.Program("mcpgate"), args...)
}

// token issues a token with the CLI.
func (g *gateway) token(server, human, agent string, trust model.Trust) string {
	g.t.Helper()
	return g.cli("token", "issue", "--host", host, "--server", server, "--human", human, "--agent", agent, "--trust", string(trust))
}

// audit returns the records that match the flags of "mcpgate audit list".
func (g *gateway) audit(flags ...string) []audit.Record {
	g.t.Helper()
	var records []audit.Record
	for line := range strings.Lines(g.cli(append([]string{"audit", "list", "--format", "json"}, flags...)...)) {
		var r audit.Record
		check(g.t, json.Unmarshal([]byte(line), &r))
		records = append(records, r)
	}
	return records
}
