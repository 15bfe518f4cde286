package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

// world is one test's machine: a rig whose programs have their own home
// directory. Its methods fail the test on an error, so they belong to the
// goroutine of the test that made it.
type world struct {
	*rig.Rig
	t    *testing.T
	home string
}

func newWorld(t *testing.T) *world {
	t.Helper()
	check(t, buildPrograms())
	w := &world{Rig: rig.New(binDir, t.TempDir()), t: t}
	// The space finds any path that a script or recipe leaves unquoted.
	w.home = filepath.Join(w.Dir, "my home")
	check(t, os.Mkdir(w.home, 0o700))
	w.Unsetenv("XDG_")
	w.Setenv("HOME", w.home)
	w.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0")
	return w
}

// check ends the test on an error.
func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantText fails the test unless text holds every one of parts.
func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("missing %q in:\n%s", part, text)
		}
	}
}

// run runs a program to its end, and returns its standard output.
func (w *world) run(program string, args ...string) string {
	w.t.Helper()
	out, err := rig.Output(w.Command(w.t.Context(), program, args...))
	check(w.t, err)
	return out
}

// start runs a command in the background, until the test ends at the latest.
func (w *world) start(cmd *exec.Cmd) *rig.Process {
	w.t.Helper()
	p, err := rig.Start(cmd)
	check(w.t, err)
	w.t.Cleanup(func() { _ = p.Stop() }) // a test that cares for the exit status waits for it
	return p
}

// await waits for a process to print a match of pattern, and returns its groups.
func (w *world) await(p *rig.Process, pattern string) []string {
	w.t.Helper()
	groups, err := p.Await(w.t.Context(), pattern)
	check(w.t, err)
	return groups
}

// workspace makes an empty Terraform working directory.
func (w *world) workspace(name string) *rig.Workspace {
	w.t.Helper()
	ws, err := w.Workspace(name)
	check(w.t, err)
	return ws
}

// terraform runs a subcommand in a working directory, and returns its output.
func (w *world) terraform(ws *rig.Workspace, subcommand string, args ...string) string {
	w.t.Helper()
	out, err := ws.Run(w.t.Context(), subcommand, args...)
	check(w.t, err)
	return out
}
