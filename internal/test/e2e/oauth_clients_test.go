package e2e

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// platformGroup is the group at the identity provider that makes a team in testdata/oauth.
const platformGroup = "platform-engineering"

func TestOAuthClients(t *testing.T) {
	t.Parallel()
	o, b := startOffice(t), openBrowser(t)
	o.idp.SignInAs(daemontest.Verified(bob, platformGroup))
	withPassword := func(b *browser) { b.signIn("medium@example.com", o.password) }
	withOIDC := func(b *browser) { b.signInWith("sso") }

	for _, tc := range []struct {
		name   string
		run    oauthClient
		signIn func(*browser)
		shows  []string
	}{
		{"go, registering, password", goOAuthClient(""), withPassword, []string{"Go SDK", "Not verified"}},
		{"go, document, OIDC", goOAuthClient(o.document), withOIDC, []string{"Published Assistant", "Verified", o.document}},
		{"typescript 1, registering, OIDC", typeScriptOAuthClient("--sdk", "1"), withOIDC, []string{"TypeScript SDK 1", "Not verified"}},
		{"typescript 1, document, password", typeScriptOAuthClient("--sdk", "1", "--document", o.document), withPassword, []string{"Verified"}},
		{"typescript 2, registering, password", typeScriptOAuthClient("--sdk", "2"), withPassword, []string{"TypeScript SDK 2", "Not verified"}},
		{"typescript 2, document, OIDC", typeScriptOAuthClient("--sdk", "2", "--document", o.document), withOIDC, []string{"Verified"}},
		{"mcp-remote, registering, OIDC", mcpRemote, withOIDC, []string{"Not verified", "an app on this device"}},
		{"mcp-remote-client, registering, password", mcpRemoteClient, withPassword, []string{"Not verified"}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			o, b := o.in(t), b.in(t)
			b.forgetCookies()
			tc.run(o, b, func() {
				tc.signIn(b)
				b.chooseServer("upstream")
				b.wantText(tc.shows...)
				b.allow(model.Medium)
			})
		})
	}
}

// oauthClient connects with only the URL. After person has consented to medium
// trust in the browser, it checks what it can call.
type oauthClient func(o *office, b *browser, person func())

func wantMediumTrust(a *agent) {
	a.g.t.Helper()
	a.wantCall("get_issue", allowed)
	a.wantCall("create_issue", allowed)
	a.wantCall("delete_repo", "trust_too_low")
}

func goOAuthClient(document string) oauthClient {
	return func(o *office, b *browser, person func()) {
		wantMediumTrust(o.newApp("Go SDK", document).connect(o.mcpURL(), o.upstream, b, person))
	}
}

func typeScriptOAuthClient(flags ...string) oauthClient {
	return func(o *office, b *browser, person func()) {
		t, before := o.t, len(o.upstream.Calls())
		p := o.start(o.Command(t.Context(), node(t), append([]string{nodeFile(t, "oauth-client.mjs"), "--url", o.mcpURL()}, flags...)...))
		b.open(o.await(p, `visit (\S+)\n`)[0])
		person()

		var got map[string]string
		check(t, json.Unmarshal([]byte(o.await(p, `report (.+)\n`)[0]), &got))
		want := map[string]string{"get_issue": allowed, "create_issue": allowed, "delete_repo": "trust_too_low", "refresh": "rotated", "list_issues": allowed}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("the client saw (-want +got):\n%s", diff)
		}
		if ran := o.upstream.Calls()[before:]; !slices.Equal(ran, []string{"get_issue", "create_issue", "list_issues"}) {
			t.Errorf("the upstream ran %q, want only the three allowed tools", ran)
		}
	}
}

// mcpRemotePrompt matches the URL that mcp-remote would open.
const mcpRemotePrompt = `authorize this client by visiting:\s+(\S+)\n`

// mcpRemoteCommand prepares a program of mcp-remote that opens no browser and has no saved tokens.
func (g *gateway) mcpRemoteCommand(program string) *exec.Cmd {
	t := g.t
	cmd := g.Command(t.Context(), node(t), "--import", nodeFile(t, "no-browser.mjs"),
		nodeFile(t, "node_modules/mcp-remote/dist/"+program), g.mcpURL(), "--host", "127.0.0.1")
	cmd.Env = append(cmd.Env, "MCP_REMOTE_CONFIG_DIR="+t.TempDir())
	return cmd
}

// mcpRemoteClient runs the command that the demo suggests, which lists the tools.
func mcpRemoteClient(o *office, b *browser, person func()) {
	cmd := o.mcpRemoteCommand("client.js")
	_, err := cmd.StdinPipe() // it quits at the end of its input
	check(o.t, err)
	p := o.start(cmd)
	b.open(o.await(p, mcpRemotePrompt)[0])
	person()
	if err := p.Wait(); err != nil || !strings.Contains(p.Log(), "create_issue") || strings.Contains(p.Log(), "delete_repo") {
		o.t.Errorf("got %v, want a list of only the allowed tools:\n%s", err, p.Log())
	}
}

// mcpRemote speaks to the bridge over its standard streams, as a desktop app does.
func mcpRemote(o *office, b *browser, person func()) {
	t, cmd := o.t, o.mcpRemoteCommand("proxy.js")
	stdin, err := cmd.StdinPipe()
	check(t, err)
	stdout, err := cmd.StdoutPipe()
	check(t, err)
	bridge := o.start(cmd)
	b.open(o.await(bridge, mcpRemotePrompt)[0])
	person()

	session, err := mcp.NewClient(&mcp.Implementation{Name: "e2e", Version: "1"}, nil).
		Connect(t.Context(), &mcp.IOTransport{Reader: stdout, Writer: stdin}, &mcp.ClientSessionOptions{ProtocolVersion: sessionRevision})
	if err != nil {
		t.Fatalf("%v\n%s", err, bridge.Log())
	}
	defer session.Close()
	wantMediumTrust(&agent{ClientSession: session, g: o.gateway, upstream: o.upstream})
}
