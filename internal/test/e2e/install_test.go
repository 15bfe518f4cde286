package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

func TestMakeInstall(t *testing.T) {
	t.Parallel()
	// Unlike startGateway, this gives Terraform no CLI configuration.
	g := &gateway{world: newWorld(t)}
	g.policy = g.workspace("any folder")
	g.serve(rig.AnyPort, rig.AnyPort, nil)
	upstream := daemontest.StartUpstream(t, sample.Options{})

	installed := filepath.Join(g.home, "go", "bin", "mcpgate")
	wantText(t, g.make("install", "VERSION=v1.2.3"), "Installed "+installed)
	wantText(t, g.run(installed, "--version"), "mcpgate 1.2.3")
	g.applyQuickstart(upstream.URL)
	g.connect(upstream, g.token("tracker", alice, "assistant", model.Low)).wantCall("get_issue", allowed)

	// The folder's lock file must accept another build.
	g.make("install", "VERSION=v1.2.4")
	wantText(t, g.run(installed, "--version"), "mcpgate 1.2.4")
	g.terraform(g.policy, "init", "-lockfile=readonly")
	g.terraform(g.policy, "plan", "-detailed-exitcode")

	check(t, os.WriteFile(filepath.Join(g.home, ".terraformrc"), []byte("provider_installation {\n  direct {}\n}\n"), 0o600))
	elsewhere := filepath.Join(g.home, "other bin")
	wantText(t, g.make("install", "VERSION=v1.2.4", "BINDIR="+elsewhere),
		"Installed "+filepath.Join(elsewhere, "mcpgate"), "not on your PATH", "has a provider_installation block")
}
