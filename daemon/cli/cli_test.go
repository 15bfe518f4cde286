package cli

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/local"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func start(t *testing.T) (*daemontest.Daemon, *daemontest.Upstream) {
	t.Helper()
	d, up := daemontest.Start(t), daemontest.StartUpstream(t, sample.Options{})
	d.Put(&model.Host{Name: "acme", URL: d.GatewayURL}, &model.Server{Host: "acme", Name: "git", URL: up.URL},
		&model.Grant{Host: "acme", Server: "git", Name: "alice", Human: "alice@example.com", MaxTrust: model.Medium})
	t.Setenv("MCPGATE_ENDPOINT", d.AdminURL)
	t.Setenv("MCPGATE_ADMIN_TOKEN", daemontest.AdminToken)
	return d, up
}

func run(t *testing.T, wantCode int, line string, more ...string) (stdout, stderr string) {
	t.Helper()
	var out, err strings.Builder
	if code := Run(t.Context(), "1.2.3", append(strings.Fields(line), more...), nil, &out, &err); code != wantCode {
		t.Fatalf("%s: exit %d, want %d\n%s", line, code, wantCode, err.String())
	}
	return out.String(), err.String()
}

const issue = "token issue --host acme --server git --human alice@example.com --agent bot --trust high"

func TestTokenThenRevoke(t *testing.T) {
	d, up := start(t)
	token := func(more ...string) string {
		out, stderr := run(t, 0, issue, more...)
		if stderr != "" || strings.Count(out, "\n") != 1 {
			t.Errorf("printed %q and %q", out, stderr)
		}
		return strings.TrimSpace(out)
	}
	all, some, none := token(), token("--tools", "get_issue,delete_repo"), token("--tools", "")
	for _, c := range [][3]string{
		{all, "create_issue", "allowed"}, {some, "get_issue", "allowed"}, {some, "create_issue", "outside_scope"},
		{some, "delete_repo", "trust_too_low"}, {none, "get_issue", "outside_scope"},
	} {
		if got := d.Call(up, c[0], c[1]); got != c[2] {
			t.Errorf("%s: %s, want %s", c[1], got, c[2])
		}
	}
	out, _ := run(t, 0, "session list --format json")
	var sessions []adminapi.Session
	if err := json.Unmarshal([]byte(out), &sessions); err != nil || len(sessions) != 3 {
		t.Fatalf("%s: %v", out, err)
	}
	run(t, 0, "session revoke "+sessions[0].ID)
	if first, second := d.Call(up, all, "get_issue"), d.Call(up, some, "get_issue"); first == "allowed" || second != "allowed" {
		t.Errorf("after revoking the first: %s, %s", first, second)
	}
	if _, stderr := run(t, 0, "session revoke --human ALICE@example.com"); !strings.Contains(stderr, "Revoked 2") {
		t.Error(stderr)
	}
	if out, _ := run(t, 0, "session list --format json"); out != "[]\n" {
		t.Error(out)
	}
	if out, _ := run(t, 0, "session list --all"); strings.Count(out, "revoked") != 3 {
		t.Error(out)
	}
}

func TestAServerIsNamedAsTablesShowIt(t *testing.T) {
	start(t)
	run(t, 0, issue+" --server acme/git")
	for _, line := range []string{"session list", "audit list", "explain --tool get_issue", "tools lock --file -", "session revoke"} {
		if out, _ := run(t, 0, line+" --server acme/git"); !strings.Contains(out, "acme/git") {
			t.Errorf("%s: %s", line, out)
		}
	}
	if out, _ := run(t, 0, "session list --all --server other/git"); strings.Contains(out, "acme/git") {
		t.Errorf("the host was ignored: %s", out)
	}
}

func TestMessages(t *testing.T) {
	start(t)
	for _, c := range []struct {
		line string
		code int
		want string
	}{
		{"", 0, "token issue"},
		{"--version", 0, "mcpgate 1.2.3"},
		{"tokn", 2, "did you mean"},
		{"token issue --host acme", 2, "--human"},
		{"serve --max-request-size 1MB", 2, "16MiB"},
		{issue + " --trust total", 2, "mcpgate: --trust: "},
		{issue + " --human bob@example.com", 0, "warning: every call with this token would be refused"},
		{issue + " --admin-token wrong", 1, "MCPGATE_ADMIN_TOKEN"},
		{issue + " --endpoint 127.0.0.1:8002", 1, "like http://127.0.0.1:8002"},
		{"session revoke", 2, "say which sessions"},
		{"audit list --decision maybe", 2, "mcpgate: --decision: "},
		{"audit list --since x", 2, "mcpgate: --since: "},
		{"suggest --since x", 2, "mcpgate: --since: "},
		{"audit list --limit=-1", 2, "mcpgate: --limit: "},
		{"audit tail --lines=-1", 2, "mcpgate: --lines: "},
		{issue + " --ttl 2d", 2, "mcpgate: --ttl: "},
		{"diff --replay x", 2, "mcpgate: --replay: "},
		{"explain", 2, "say what to explain"},
		{"explain --human alice", 2, "mcpgate: --human: "},
		{"connect https://mcp.example.com --agent a --agent-key k --trust total", 2, "mcpgate: --trust: "},
		{"session revoke --server acme/", 2, "NAME or HOST/NAME"},
		{"session revoke --host other --server acme/git", 2, "pass one host"},
		{"whoami --format json", 0, `"roles": [`},
	} {
		if out, stderr := run(t, c.code, c.line); !strings.Contains(out+stderr, c.want) {
			t.Errorf("%s: %q, want %q", c.line, out+stderr, c.want)
		}
	}
	if out, _ := run(t, 0, "serve --help"); strings.Contains(out, daemontest.AdminToken) {
		t.Error("the help shows the token")
	}
}

func TestAuditShowsHostileNamesAsText(t *testing.T) {
	d, up := start(t)
	const name = "x\x1b[2J\nallow\u202e"
	d.Call(up, d.Token("acme", "git", "alice@example.com", "bot", model.Low), name)
	if out, _ := run(t, 0, "audit list --decision deny"); strings.Count(out, "\n") != 2 || !strings.Contains(out, `x\x1b[2J\nallow\u202e`) {
		t.Errorf("got %q", out)
	}
	out, _ := run(t, 0, "audit list --decision deny --since 1h --format json")
	var record struct{ Tool, Reason string }
	if err := json.Unmarshal([]byte(out), &record); err != nil || record.Tool != name || record.Reason != "tool_unknown" {
		t.Errorf("%s: %v", out, err)
	}
}

func TestTailFollows(t *testing.T) {
	d, up := start(t)
	token := d.Token("acme", "git", "alice@example.com", "bot", model.Low)
	d.Call(up, token, "list_issues")
	d.Call(up, token, "get_issue")
	ctx, stop := context.WithCancel(t.Context())
	out, code := new(daemontest.Buffer), make(chan int)
	go func() {
		code <- Run(ctx, "", strings.Fields("audit tail -n 1 --method tools/call --format json"), nil, out, out)
	}()
	await := func(text string) {
		for deadline := time.Now().Add(time.Minute); !strings.Contains(out.String(), text); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("no %s in %s", text, out)
			}
		}
	}
	await("get_issue")
	d.Call(up, token, "delete_repo")
	await("delete_repo")
	if stop(); <-code != 0 || strings.Count(out.String(), "\n") != 2 {
		t.Errorf("got %s", out)
	}
}

func TestAVariableAloneEndsNothing(t *testing.T) {
	start(t)
	run(t, 0, issue)
	t.Setenv("MCPGATE_HOST", "acme")
	for _, command := range []string{"session revoke", "session revoke --human="} {
		if _, stderr := run(t, 2, command); !strings.Contains(stderr, "say which sessions") {
			t.Error(stderr)
		}
	}
	if help, _ := run(t, 0, "key rotate --help"); strings.Contains(help, "MCPGATE_DISCARD") {
		t.Error(help)
	}
	if _, stderr := run(t, 0, "session revoke --host acme"); stderr != "Revoked 1 session.\n" {
		t.Error(stderr)
	}
	// An empty flag overrides its variable, which then has narrowed nothing.
	run(t, 0, issue)
	if _, stderr := run(t, 0, "session revoke --server git --host="); stderr != "Revoked 1 session.\n" {
		t.Error(stderr)
	}
}

func TestEveryFormatFlagTakesText(t *testing.T) {
	start(t)
	for _, command := range []string{"session list", "approval list", "audit list", "whoami", "suggest"} {
		want, _ := run(t, 0, command)
		if got, _ := run(t, 0, command+" --format text"); got != want {
			t.Errorf("%s: got %q, want %q", command, got, want)
		}
	}
}

func TestRevokeSaysWhatItMayHaveLeft(t *testing.T) {
	d, _ := start(t)
	run(t, 0, issue)
	t.Setenv("MCPGATE_SERVER", "other")
	if _, stderr := run(t, 0, "session revoke --human alice@example.com"); !strings.Contains(stderr, "MCPGATE_SERVER narrowed") {
		t.Error(stderr)
	}
	if _, stderr := run(t, 0, "session revoke --server git"); stderr != "Revoked 1 session.\n" {
		t.Error(stderr)
	}
	d.Put(&model.Bundle{Host: "acme", Name: "all", Servers: []string{"git"}})
	run(t, 0, issue+" --server all")
	if _, stderr := run(t, 0, "session revoke --server git"); !strings.Contains(stderr, "keeps its others") {
		t.Error(stderr)
	}
}

func TestVerifyFindsTheLogOfTheDaemonOnThisMachine(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_CACHE_HOME", "")
	d, _ := start(t)
	if _, err := local.Announce(d.Config.AdminListen, d.Config.DataDir); err != nil {
		t.Fatal(err)
	}
	if _, stderr := run(t, 0, "audit verify"); !strings.Contains(stderr, d.Config.DataDir) {
		t.Error(stderr)
	}
}
