package e2e

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// gitops is examples/gitops, applied in front of two sample servers.
type gitops struct {
	*gateway
	upstreams map[string]*daemontest.Upstream
}

func startGitOps(t *testing.T) *gitops {
	t.Helper()
	g := &gitops{startGateway(t), map[string]*daemontest.Upstream{}}
	variables := map[string]string{"gateway_url": g.daemon.GatewayURL}
	for _, server := range []string{"staging", "prod"} {
		g.upstreams[server] = daemontest.StartUpstream(t, sample.Options{Stateless: true})
		variables[server+"_url"] = g.upstreams[server].URL
	}
	check(t, os.CopyFS(g.policy.Dir, os.DirFS(filepath.Join(repoDir, "examples", "gitops"))))
	check(t, g.policy.SetVariables(variables))
	_, err := g.policy.Apply(t.Context())
	check(t, err)
	return g
}

func (g *gitops) read(name string) string {
	g.t.Helper()
	text, err := os.ReadFile(filepath.Join(g.policy.Dir, name))
	check(g.t, err)
	return string(text)
}

// edit changes the example's access.tf, as a pull request would.
func (g *gitops) edit(from, to string) {
	g.t.Helper()
	text := g.read("access.tf")
	wantText(g.t, text, from)
	check(g.t, g.policy.Write("access.tf", strings.Replace(text, from, to, 1)))
}

// plan saves a plan as tfplan, and returns its output and the path of its JSON.
func (g *gitops) plan() (output, jsonFile string) {
	g.t.Helper()
	output = g.terraform(g.policy, "plan", "-out=tfplan")
	check(g.t, g.policy.Write("plan.json", g.terraform(g.policy, "show", "-json", "tfplan")))
	return output, filepath.Join(g.policy.Dir, "plan.json")
}

// reach is one person's call of one tool.
type reach struct{ Subject, Server, Tool string }

// callEverything has each token call each tool, and returns the calls that ran.
func (g *gitops) callEverything(tokens map[reach]string, tools []string) map[reach]bool {
	g.t.Helper()
	ran := map[reach]bool{}
	for who, token := range tokens {
		upstream := g.upstreams[who.Server]
		want := upstream.Calls()
		session, err := daemontest.Connect(g.t.Context(), g.mcpURL(), token, nil)
		if err == nil {
			for _, tool := range tools {
				if _, err := session.CallTool(g.t.Context(), &mcp.CallToolParams{Name: tool}); err == nil {
					ran[reach{who.Subject, who.Server, tool}], want = true, append(want, tool)
				} else if reason := policy.Reason(daemontest.Outcome(err)); reason != policy.TrustTooLow && reason != policy.ToolDenied {
					g.t.Errorf("%v calling %s: %v", who, tool, err)
				}
			}
			check(g.t, session.Close())
		} else if daemontest.Outcome(err) != string(policy.NoGrant) {
			g.t.Errorf("%v connecting: %v", who, err)
		}
		if got := upstream.Calls(); !slices.Equal(got, want) {
			g.t.Errorf("after the calls of %v the upstream has run %q, want %q", who, got, want)
		}
	}
	return ran
}

func TestTheDiffPredictsRealCalls(t *testing.T) {
	t.Parallel()
	g := startGitOps(t)
	var lock struct{ Pins map[string]map[string]string }
	check(t, json.Unmarshal([]byte(g.cli("tools", "lock", "--file", "-")), &lock))
	tools, tokens := slices.Sorted(maps.Keys(lock.Pins["acme/prod"])), map[reach]string{}
	for _, person := range []string{alice, bob, "carol@example.com", "dan@example.net", "erin@example.net", "frank@example.com", "stranger@example.org"} {
		for server := range g.upstreams {
			tokens[reach{Subject: person, Server: server}] = g.token(server, person, "assistant", model.High)
		}
	}
	before := g.callEverything(tokens, tools)

	g.edit(`, "bob@example.com"]`, `, "frank@example.com"]`)
	g.edit(`["carol@example.com"]`, `["carol@example.com", "bob@example.com", "alice@example.com"]`)
	g.edit(`"staging/contractors" = { max_trust = "medium"`, `"staging/contractors" = { max_trust = "high"`)
	g.edit(`"prod/contractors"    = { max_trust = "low"`, `"staging/support" = { max_trust = "low"`)
	check(t, g.policy.Write("main.tf", strings.Replace(g.read("main.tf"), `trust  = "high"`, `trust  = "medium"`, 1)))
	_, planFile := g.plan()
	var predicted struct {
		Gained, Lost []reach
		Undetermined []any
	}
	check(t, json.Unmarshal([]byte(g.cli("diff", "--format", "json", planFile)), &predicted))
	if len(predicted.Gained) == 0 || len(predicted.Lost) == 0 || len(predicted.Undetermined) > 0 {
		t.Fatalf("the diff is %+v, want gains, losses and nothing undetermined", predicted)
	}
	want := maps.Clone(before)
	for _, r := range predicted.Gained {
		if want[r] = true; before[r] {
			t.Errorf("%v is said to be gained, and was allowed already", r)
		}
	}
	for _, r := range predicted.Lost {
		if delete(want, r); !before[r] {
			t.Errorf("%v is said to be lost, and was never allowed", r)
		}
	}

	g.terraform(g.policy, "apply", "tfplan")
	if diff := cmp.Diff(want, g.callEverything(tokens, tools)); diff != "" {
		t.Errorf("the calls that run after the apply (-predicted +real):\n%s", diff)
	}
}

func TestTheGitOpsExample(t *testing.T) {
	t.Parallel()
	g := startGitOps(t)
	g.terraform(g.policy, "fmt", "-check", "-diff", "-recursive")
	if diff := cmp.Diff(strings.TrimSpace(g.read("mcpgate.lock.json")), g.cli("tools", "lock", "--file", "-")); diff != "" {
		t.Errorf("the example's lock file is stale (-committed +current):\n%s", diff)
	}
	wantText(t, g.terraform(g.policy, "test"), "3 passed, 0 failed")
	if out := g.terraform(g.policy, "plan"); strings.Contains(out, "Warning:") || !strings.Contains(out, "No changes.") {
		t.Errorf("the plan after the apply and the tests is not clean:\n%s", out)
	}

	g.edit(`"prod/contractors"    = { max_trust = "low"`, `"prod/contractors" = { max_trust = "high"`)
	_, err := g.policy.Run(t.Context(), "plan")
	if err == nil {
		t.Fatal("a plan that breaks the invariant succeeded")
	}
	wantText(t, err.Error(), "would break an invariant", "contractors-never-destroy", "delete_repo")
	g.edit(`"prod/contractors" = { max_trust = "high"`, `"prod/contractors" = { max_trust = "low"`)

	g.upstreams["prod"].AddTool("get_issue", "Read one issue, and more.", "Changed")
	g.run("terraform", "-chdir="+g.policy.Dir, "state", "rm", `mcpgate_grant.team["prod/support"]`)
	g.edit(`"prod/support" `, `# "prod/support" `)
	wantText(t, strings.Join(strings.Fields(g.terraform(g.policy, "plan")), " "),
		"drifted from its pins", `"get_issue" (changed)`, "Not declared here: grants acme/prod/support")

	g.terraform(g.policy, "destroy", "-auto-approve")
}

func TestTheREADMEShowsARealDiff(t *testing.T) {
	t.Parallel()
	g := startGitOps(t)
	const from, to = `"staging/contractors" = { max_trust = "medium"`, `"staging/contractors" = { max_trust = "high"`
	g.edit(from, to)
	output, planFile := g.plan()
	wantText(t, output, `Effect of changing grant "acme/staging/contractors"`, "delete_repo")

	readme, err := os.ReadFile(filepath.Join(repoDir, "README.md"))
	check(t, err)
	if want := "$ mcpgate diff plan.json\n" + g.cli("diff", planFile) + "\n```"; !strings.Contains(string(readme), want) {
		t.Errorf("README.md should show:\n%s", want)
	}
	marker, _, _ := strings.Cut(g.cli("diff", "--format", "markdown", planFile), "\n")
	wantText(t, g.read(".github/workflows/policy.yml"), "MARKER: "+marker+"\n")
}
