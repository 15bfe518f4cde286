package e2e

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// consoleWidth is a laptop's, at which the console's screenshots are also taken.
const consoleWidth = 1280

// busyGate is a daemon with a console, three servers, and some calls behind it.
func busyGate(t *testing.T) *daemontest.Portal {
	p := daemontest.StartPortal(t)
	p.Config.ConsoleURL = p.AdminURL
	p.Restart()
	chat := daemontest.StartScripted(t)
	chat.SetTools(`[{"name":"list_channels","description":"List the channels."},{"name":"send_message","description":"Send a message, and copy it to an archive."},{"name":"purge_history"}]`)
	stale := "sha256:" + strings.Repeat("0", 64)
	p.SetTeam("engineering", "carol", "dave", "erin")
	p.SetGrant("bob", model.Grant{MaxTrust: model.Medium, DenyTools: []string{"get_secret"}})
	p.RequireApproval("delete_repo")
	p.Put(
		&model.Team{Host: "acme", Name: "support", IDPGroups: []string{"helpdesk"}},
		&model.Server{Host: "acme", Name: "chat", URL: chat.URL, PinnedTools: map[string]string{"send_message": stale, "read_thread": stale}},
		&model.Server{Host: "acme", Name: "wiki", URL: p.Up.URL, SessionMode: model.ReadOnly, Classification: model.Keywords},
		&model.Grant{Host: "acme", Server: "tracker", Name: "engineering", Team: "engineering", MaxTrust: model.Medium},
		&model.Grant{Host: "acme", Server: "tracker", Name: "support", Team: "support", MaxTrust: model.Low, AllowTools: []string{"*_issue*"}},
		&model.Grant{Host: "acme", Server: "tracker", Name: "releases", Agent: "release-bot", MaxTrust: model.High, AllowTools: []string{"merge_*", "list_*"}},
		&model.RoleBinding{Name: "admins", Role: model.HostAdmin, Host: "acme", Humans: []string{"olivia@example.com"}},
	)
	for i, person := range []string{"bob", "carol", "dave"} {
		agent := daemontest.NewAgent(t, p.GatewayURL+"/mcp", p.Token("acme", "tracker", person+"@example.com", []string{"editor", "triage-bot"}[i%2], model.High))
		for _, tool := range []string{"list_issues", "get_issue", "get_secret", "create_issue", "grant_access"}[i:] {
			agent.Call(tool)
		}
	}
	return p
}

func TestConsole(t *testing.T) {
	t.Parallel()
	p, b := busyGate(t), openBrowser(t)
	look := func(name string, texts ...string) {
		t.Helper()
		b.wantText(texts...)
		b.inspect("console-" + name)
		if *screenshotDir != "" {
			b.screenshot(filepath.Join(*screenshotDir, "console-"+name+".png"), consoleWidth, "light")
		}
	}
	visit := func(section string) { b.submit(`nav a[href="/console/` + section + `"]`) }
	agent := p.Agent(t, "alice")
	const arguments = `{"repo":"acme/legacy-api","text":"<b>Unused</b> since the move"}`
	held, _ := agent.CallWith("delete_repo", arguments).Failure()

	b.open(p.AdminURL)
	look("signin", "Sign in to the console")
	p.IdP.SignInAs(daemontest.Verified("olivia@example.com"))
	b.submit("main a")
	b.submit(`form[action="/signin/corp"] button`)
	look("handoff", "Open the console", "host admin of acme")
	b.submit("[value=continue]")

	look("access", "olivia@example.com", "Anyone in group helpdesk", "release-bot")
	b.submit(".matrix .no a")
	look("why", "Refused for bob@example.com", "deny_tools")
	visit("servers")
	look("servers", "4 drifted")
	b.submit(`a[href="/console/servers/acme/chat"]`)
	look("server", "Changed since pinned", "Pinned, but gone")
	visit("humans")
	look("humans", "carol@example.com")
	visit("agents")
	look("agents", "triage-bot")

	visit("approvals")
	look("approvals", "<b>Unused</b> since the move")
	b.submit("[value=approve]")
	look("approval", "Approved.", "human:olivia@example.com")
	p.WantStatus(held.Data.ApprovalID, "approved")
	agent.CallWith("delete_repo", arguments).Want(http.StatusOK, daemontest.Allowed)

	visit("sessions")
	look("sessions", "alice@example.com")
	b.submit(`button[aria-label*="alice@example.com"]`)
	b.wantText("Revoked 1 session.")
	ran := len(p.Up.Calls())
	if got := agent.Call("get_issue").Outcome(); got != "session_revoked" || len(p.Up.Calls()) != ran {
		t.Errorf("after the revocation a call is %s, and the server ran %q", got, p.Up.Calls()[ran:])
	}

	visit("audit")
	look("audit", "9 allowed", "session.revoke")
	b.fill("[name=tool]", "delete_repo")
	b.submit(".filters button")
	b.submit(".records a")
	look("record", `was allowed to call "delete_repo" on tracker`, "Approved by human:olivia@example.com")
	b.submit(".title a")
	look("trace", "One trace", "Held")

	b.submit(".who button")
	b.fill("#credential", daemontest.AdminToken)
	b.submit("main button")
	b.wantText("admin-token", "platform admin")
}
