package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// testRoles uses the keys of examples/gitops, and an owner's.
func testRoles(t *testing.T, w workspace, d *daemontest.Daemon, up *daemontest.Upstream) {
	keys, err := os.ReadFile("../../examples/gitops/keys/main.tf")
	if err != nil {
		t.Fatal(err)
	}
	w.write("keys/main.tf", string(keys))
	configure := func(git, wiki, more string) {
		w.write("main.tf", requireProvider+more+fmt.Sprintf(`
			resource "mcpgate_host" "acme" {
				name = "acme"
				url  = %q
			}
			resource "mcpgate_server" "s" {
				for_each   = { git = "eng", wiki = null }
				host       = mcpgate_host.acme.name
				name       = each.key
				url        = %q
				owner_team = each.value
			}
			resource "mcpgate_grant" "g" {
				for_each  = { git = %q, wiki = %q }
				host      = mcpgate_host.acme.name
				server    = mcpgate_server.s[each.key].name
				name      = "alice"
				human     = "alice@example.com"
				max_trust = each.value
			}`, d.GatewayURL, up.URL, git, wiki))
	}
	configure("low", "low", `module "keys" {
		source     = "./keys"
		host       = mcpgate_host.acme.name
		expires_at = "2099-01-01T00:00:00Z"
	}
	`)
	w.terraform("init")
	w.terraform("apply", "-auto-approve")
	// In the example, the keys have a state of their own.
	configure("low", "low", "removed {\n from = module.keys\n lifecycle { destroy = false }\n}\n")
	w.terraform("apply", "-auto-approve")
	issue := func(name string) string {
		secret, _ := run(t, 0, "api-key issue "+name, against(d)...)
		return strings.TrimSpace(secret)
	}
	d.Put(&model.APIKey{Name: "owner", ExpiresAt: "2099-01-01T00:00:00Z"})
	owner, viewer, admin := issue("owner"), issue("acme-review"), issue("acme-apply")
	cli := func(key string, code int, line string, more ...string) string {
		out, _ := run(t, code, line, append(more, "--endpoint", d.AdminURL, "--admin-token", key)...)
		return out
	}
	if out := cli(admin, 0, "whoami"); out != "api-key:acme-apply\n  host_admin on acme\n" {
		t.Errorf("whoami: %q", out)
	}
	refused := func(args ...string) {
		t.Helper()
		if _, err := w.Run(t.Context(), args[0], args[1:]...); err == nil || !strings.Contains(err.Error(), "may not") {
			t.Errorf("terraform %q: %v", args, err)
		}
	}
	wantWrites := func(server, want string) {
		t.Helper()
		if got := d.Call(up, d.Token("acme", server, "alice@example.com", "bot", model.High), "create_issue"); got != want {
			t.Errorf("on %s: %s, want %s", server, got, want)
		}
	}

	// A key with no role reads nothing, which must not look like a deletion.
	w.rig.Setenv("MCPGATE_ADMIN_TOKEN", owner)
	refused("apply", "-refresh-only", "-auto-approve")
	if state := w.terraform("show"); strings.Count(state, `resource "mcpgate_`) != 5 {
		t.Errorf("the state has lost something: %s", state)
	}

	w.rig.Setenv("MCPGATE_ADMIN_TOKEN", viewer)
	configure("medium", "low", `resource "mcpgate_role_binding" "more" {
		name   = "more"
		role   = "host_admin"
		host   = "acme"
		humans = ["eve@example.com"]
	}
	`)
	if out := w.terraform("plan", "-out=tfplan"); !strings.Contains(out, "create_issue") || strings.Contains(out, "may not") {
		t.Errorf("a viewer's plan lacks its effect: %s", out)
	}
	w.write("plan.json", w.terraform("show", "-json", "tfplan"))
	if out := cli(viewer, 3, "diff --replay 1h --fail-on destructive", filepath.Join(w.Dir, "plan.json")); !strings.Contains(out, "create_issue") || !strings.Contains(out, "makes eve@example.com host_admin on acme") {
		t.Error(out)
	}
	refused("apply", "tfplan")
	wantWrites("git", "trust_too_low")

	d.Put(&model.RoleBinding{Name: "owner", Role: model.TeamOwner, Host: "acme", Team: "eng", APIKeys: []string{"owner"}})
	w.rig.Setenv("MCPGATE_ADMIN_TOKEN", owner)
	configure("medium", "low", "")
	w.terraform("apply", "-auto-approve")
	wantWrites("git", daemontest.Allowed)
	configure("medium", "medium", "")
	refused("apply", "-auto-approve")
	wantWrites("wiki", "trust_too_low")

	w.rig.Setenv("MCPGATE_ADMIN_TOKEN", admin)
	w.terraform("apply", "-auto-approve")
	wantWrites("wiki", daemontest.Allowed)
}
