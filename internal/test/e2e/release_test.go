package e2e

import (
	"archive/zip"
	"crypto/sha256"
	"debug/buildinfo"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

func TestQuickstartFromArchives(t *testing.T) {
	t.Parallel()
	const platform = runtime.GOOS + "_" + runtime.GOARCH
	const provider, daemon = "terraform-provider-mcpgate_1.2.3_", "mcpgate_1.2.3_"
	w := newWorld(t)
	dist := filepath.Join(w.home, "the dist")
	w.make("dist", "DIST="+dist, "VERSION=v1.2.3", "PLATFORMS="+platform)
	wantSums(t, dist, provider+"SHA256SUMS", provider+platform+".zip", provider+"manifest.json")
	wantSums(t, dist, daemon+"checksums.txt", daemon+platform+".tar.gz")
	archive, err := zip.OpenReader(filepath.Join(dist, provider+platform+".zip"))
	check(t, err)
	defer archive.Close()
	if name := archive.File[0].Name; name != "terraform-provider-mcpgate_v1.2.3" {
		t.Errorf("the provider in the archive is called %s", name)
	}

	// As the deployment guide says.
	w.Bin = filepath.Join(w.home, "bin")
	mirror := filepath.Join(w.home, ".terraform.d", "plugins", "registry.terraform.io", "mcpgate", "mcpgate")
	w.run("mkdir", "-p", w.Bin, mirror)
	w.run("tar", "-xzf", filepath.Join(dist, daemon+platform+".tar.gz"), "-C", w.Bin, "mcpgate")
	w.run("cp", filepath.Join(dist, provider+platform+".zip"), mirror)

	file, err := os.Stat(w.Program("mcpgate"))
	check(t, err)
	if file.Size() >= 35_000_000 {
		t.Errorf("the daemon has %d bytes, and should stay under 35 MB: see tools/build.sh", file.Size())
	}
	info, err := buildinfo.ReadFile(w.Program("mcpgate"))
	check(t, err)
	wantText(t, info.String(), "CGO_ENABLED=0") // or it would need this machine's C library
	w.wantQuickstart(repoDir, "1.2.3")
}

// This installs what is committed, so it also finds a file that was left out.
func TestQuickstartFromGitURL(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.Unsetenv("GIT_") // a hook's would point git at the checkout
	clone := filepath.Join(w.home, "the clone")
	w.run("git", "clone", "--quiet", "--depth", "1", "file://"+repoDir, clone)
	w.make("-C", clone, "install", "VERSION=v1.2.3")
	config := filepath.Join(w.home, "config")
	check(t, os.Mkdir(config, 0o700))
	check(t, os.Rename(filepath.Join(clone, "examples"), filepath.Join(config, "examples")))
	check(t, os.RemoveAll(clone))
	check(t, os.RemoveAll(w.makeBin()))
	w.Bin = filepath.Join(w.home, "go", "bin")
	w.wantQuickstart(config, "1.2.3")
}

func TestDistNamesItsPlatforms(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, err := rig.Output(w.Command(t.Context(), "make", "-C", repoDir, "dist", "DIST="+w.home, "PLATFORMS=linux/amd64"))
	wantText(t, fmt.Sprint(err), "like linux_amd64")
}

// wantQuickstart applies the quickstart under root with the programs that are
// installed in the world, and no Terraform CLI configuration.
func (w *world) wantQuickstart(root, version string) {
	w.t.Helper()
	g := &gateway{world: w, policy: w.workspace("any folder")}
	wantText(w.t, g.cli("version"), "mcpgate "+version+"\n")
	g.serve(rig.AnyPort, rig.AnyPort, nil)
	upstream := daemontest.StartUpstream(w.t, sample.Options{})
	g.applyDir(filepath.Join(root, "examples", "quickstart"), map[string]string{"admin_url": g.daemon.AdminURL, "server_url": upstream.URL})
	assistant := g.connect(upstream, g.token("tracker", alice, "assistant", model.High))
	assistant.wantCall("get_issue", allowed)
	assistant.wantCall("get_secret", "tool_denied")
}

// wantSums fails the test unless a file of checksums is right, and lists just these files.
func wantSums(t *testing.T, dir, sums string, files ...string) {
	t.Helper()
	var want strings.Builder
	for _, name := range files {
		data, err := os.ReadFile(filepath.Join(dir, name))
		check(t, err)
		fmt.Fprintf(&want, "%x  %s\n", sha256.Sum256(data), name)
	}
	got, err := os.ReadFile(filepath.Join(dir, sums))
	check(t, err)
	if diff := cmp.Diff(want.String(), string(got)); diff != "" {
		t.Errorf("%s (-want +got):\n%s", sums, diff)
	}
}
