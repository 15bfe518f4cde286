package e2e

import (
	"encoding/json"
	"os/exec"
	"path/filepath"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

// makeBin is where make builds, in place of the checkout's bin.
func (w *world) makeBin() string { return filepath.Join(w.home, "built here") }

// make runs make in the checkout, and returns its standard output.
func (w *world) make(args ...string) string {
	w.t.Helper()
	w.shareGoCaches()
	w.Unsetenv("MAKE", "MFLAGS=", "BINDIR=") // those of a make that runs the tests
	return w.run("make", append([]string{"-C", repoDir, "BIN=" + w.makeBin()}, args...)...)
}

// shareGoCaches lets the go command in this world use the user's settings,
// modules and build cache, and install programs only into the world's home.
func (w *world) shareGoCaches() {
	w.t.Helper()
	out, err := rig.Output(exec.Command("go", "env", "-json", "GOENV", "GOCACHE", "GOMODCACHE"))
	check(w.t, err)
	var settings map[string]string
	check(w.t, json.Unmarshal([]byte(out), &settings))
	for name, value := range settings {
		w.Setenv(name, value)
	}
	w.Setenv("GOBIN", filepath.Join(w.home, "go", "bin"))
	w.run("go", "telemetry", "off") // its background process would outlive the home directory
}
