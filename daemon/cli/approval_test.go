package cli

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func startWithApprovals(t *testing.T) (*daemontest.Controlled, daemontest.Agent) {
	c := daemontest.StartControlled(t)
	c.RequireApproval("send_message")
	t.Setenv("MCPGATE_ENDPOINT", c.AdminURL)
	t.Setenv("MCPGATE_ADMIN_TOKEN", daemontest.AdminToken)
	return c, c.Agent(t, "alice")
}

func TestApprovalCommands(t *testing.T) {
	c, alice := startWithApprovals(t)
	const arguments = `{"id":9007199254740993,"text":"\u001b[2J\u202e"}`
	first, second := c.Ask(alice, "send_message", arguments), c.Ask(c.Agent(t, "bob"), "send_message", "{}")
	wantListed := func(flags string, want ...string) {
		t.Helper()
		out, _ := run(t, 0, "approval list --format json "+flags)
		var listed []adminapi.Approval
		err := json.Unmarshal([]byte(out), &listed)
		if err != nil || len(listed) != len(want) || slices.ContainsFunc(listed, func(a adminapi.Approval) bool { return !slices.Contains(want, a.ID) }) {
			t.Errorf("with %q, want %q: %s", flags, want, out)
		}
	}
	wantListed("", first, second)
	wantListed("--human BOB@example.com", second)
	wantListed("--host other")
	if out, _ := run(t, 0, "approval list"); !strings.Contains(out, first) || !strings.Contains(out, "pending") {
		t.Error(out)
	}
	for _, flags := range []string{"", " --format json"} {
		if out, _ := run(t, 0, "approval show "+first+flags); !strings.Contains(out, "9007199254740993") || strings.ContainsAny(out, "\x1b\u202e") {
			t.Errorf("%q", out)
		}
	}
	run(t, 0, "approval approve "+first)
	c.Want(alice, "send_message", arguments, daemontest.Allowed)
	run(t, 0, "approval deny "+second)
	c.WantStatus(second, "denied")
	for id, want := range map[string]string{second: "it is denied", "none": "no such request"} {
		if _, stderr := run(t, 1, "approval approve "+id); !strings.Contains(stderr, want) {
			t.Error(stderr)
		}
	}
	wantListed("")
	wantListed("--all", first, second)
}

func TestSessionsCountTheirCalls(t *testing.T) {
	c, alice := startWithApprovals(t)
	c.Agent(t, "bob")
	calls := func() {
		c.Want(alice, "get_issue", "{}", daemontest.Allowed)
		c.Want(alice, "create_issue", "{}", daemontest.Allowed)
		c.Want(alice, "delete_repo", "{}", daemontest.Allowed)
		c.Want(alice, "unlisted", "{}", "tool_unknown")
		c.Ask(alice, "send_message", "{}")
		alice.Request("resources/read", `{"uri":"wiki://home"}`)
		alice.Request("tools/list", "{}")
		c.Up.WantReceived(t, 2)
	}
	calls()
	c.Restart()
	calls()
	for human, want := range map[string]adminapi.Calls{"alice": {Total: 12, Read: 4, Write: 4, Denied: 4}, "bob": {}} {
		out, _ := run(t, 0, "session list --format json --human "+human+"@example.com")
		var sessions []adminapi.Session
		if err := json.Unmarshal([]byte(out), &sessions); err != nil || len(sessions) != 1 || sessions[0].Calls != want {
			t.Errorf("want %+v: %s", want, out)
		}
	}
}
