package release

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

func TestReleasedProvider(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		d := deploy(t, today, released)
		// With -detailed-exitcode, a plan that is not empty fails.
		d.terraform(released, "plan", "-detailed-exitcode")
		d.terraform(today, "plan", "-detailed-exitcode") // on the released provider's state

		d.setenv("TF_VAR_updated", "true")
		want := fmt.Sprintf("0 added, %d changed, 0 destroyed", len(readSchema(t, released).Resources))
		if text := d.terraform(released, "apply", "-auto-approve"); !strings.Contains(text, want) {
			t.Errorf("want one resource of each kind changed in place:\n%s", text)
		}
		d.terraform(released, "plan", "-detailed-exitcode")

		d.terraform(released, "destroy", "-auto-approve")
		if text := run(t, d.mcpgate(released, "export")); strings.Contains(text, "resource ") {
			t.Errorf("destroy left objects:\n%s", text)
		}
	})
}

// script is run in this order. Every command of it must succeed.
var script = []string{
	"whoami",
	"whoami --format=json",
	"token issue --host=acme --server=tracker --human=alice@example.com --agent=cli --trust=low",
	"session list --agent=cli",
	"session list --format=json",
	"explain DECISION --format=json",
	"explain --host=acme --server=tracker --human=alice@example.com --agent=bot --tool=delete_repo --format=json",
	"explain --host=acme --server=tracker --human=alice@example.com --agent=bot --tool=get_issue --format=json",
	"explain --host=acme --server=tracker --tool=get_issue --format=json",
	"explain --host=acme --human=alice@example.com --agent=bot --format=json",
	"diff plan.json --format=json --replay=1h",
	"export",
	"suggest --format=json",
	"tools lock --file=-",
	"tools lock",
	"tools diff",
	"approval list",
	"approval list --format=json",
	"approval show FIRST --format=json",
	"approval approve FIRST --format=json",
	"approval deny SECOND --format=json",
	"session revoke --agent=cli --format=json",
	"user invite --host=acme --human=bob@example.com",
	"api-key issue main",
	"key rotate --host=acme",
	"audit list --format=json",
	"audit list --event=call",
	"audit verify --format=json",
	"backup backup.jsonl",
	"restore backup.jsonl --replace",
}

// runScript returns the shape of what each command prints.
func runScript(d *deployment, cli *version, plan string) []facts {
	d.write("plan.json", plan)
	token := d.token(cli, "alice")
	d.post(token, toolCall("get_issue"))
	first, decision := d.requestApproval(token)
	second, _ := d.requestApproval(d.token(cli, "alice", "--agent=other"))
	ids := strings.NewReplacer("FIRST", first, "SECOND", second, "DECISION", decision)

	var shapes []facts
	for _, line := range script {
		cmd := d.mcpgate(cli, strings.Fields(ids.Replace(line))...)
		var stdout, stderr strings.Builder
		cmd.Stdout, cmd.Stderr = &stdout, &stderr
		if err := cmd.Run(); err != nil {
			d.t.Fatalf("%s: %v\n%s%s", cmd, err, &stdout, &stderr)
		}
		printed := shape(stdout.String())
		// Whether "audit verify" has a note depends on when the daemon last signed its log.
		delete(printed, "$[].notes[] is string")
		for fact := range shape(stderr.String()) {
			printed.add("on standard error: %s", fact)
		}
		shapes = append(shapes, printed)
	}
	return shapes
}

func TestReleasedCLI(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		outputs := func(t *testing.T, daemon, cli *version) []facts {
			d := deploy(t, daemon, released)
			d.terraform(released, "plan", "-var=updated=true", "-out=plan")
			return runScript(d, cli, d.terraform(released, "show", "-json", "plan"))
		}
		was := outputs(t, released, released)
		for name, cli := range map[string]*version{"against today's daemon": released, "today's CLI prints the same": today} {
			t.Run(name, func(t *testing.T) {
				for i, is := range outputs(t, today, cli) {
					requireKept(t, "mcpgate "+script[i], was[i], is)
				}
			})
		}
	})
}

func TestReleasedConnect(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		d := deploy(t, today, released)
		d.setenv("MCPGATE_AGENT_SECRET", agentSecret)
		connect := d.mcpgate(released, "connect", d.gateway+"/mcp/tracker", "--agent=main")
		connect.Stderr = t.Output()
		client := mcp.NewClient(&mcp.Implementation{Name: "release", Version: "1"}, nil)
		session, err := client.Connect(t.Context(), &mcp.CommandTransport{Command: connect}, nil)
		check(t, err)
		defer session.Close()

		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "get_issue"})
		check(t, err)
		if result.IsError || len(result.Content) != 1 {
			t.Errorf("got %+v, want the upstream's result", result)
		}
		_, err = session.CallTool(t.Context(), &mcp.CallToolParams{Name: "delete_repo"})
		if refusal, ok := errors.AsType[*jsonrpc.Error](err); !ok || field(string(refusal.Data), "$.reason") != "trust_too_low" {
			t.Errorf("got %v, want a refusal for trust_too_low", err)
		}
		wantLines(t, d.upstream.takeCalls(), "get_issue")
	})
}
