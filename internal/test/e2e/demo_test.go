package e2e

import (
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestMakeDemo(t *testing.T) {
	t.Parallel()
	w := newDemoWorld(t)
	quickstart := filepath.Join(repoDir, "examples", "quickstart")
	before := filesUnder(t, quickstart)
	// The gateway's default port is taken: by this test, or else by someone already.
	if socket, err := net.Listen("tcp", "127.0.0.1:8001"); err == nil {
		defer socket.Close()
	}

	out := w.make("demo")

	wantText(t, strings.Join(strings.Fields(out), " "),
		"Apply complete! Resources: 7 added",
		"it may call: create_issue, get_issue, list_issues",
		"✓ allowed get_issue │ #42 Export drops the last row",
		"✗ refused merge_pull_request (trust_too_low, code -31403)",
		`│ denied: "merge_pull_request" needs high trust`,
		"tool get_issue merge_pull_request decision allow deny reason granted trust_too_low",
	)
	for _, unwanted := range []string{"127.0.0.1:8001", "\x1b[", "Bearer", "Password"} {
		if strings.Contains(out, unwanted) {
			t.Errorf("unwanted %q in:\n%s", unwanted, out)
		}
	}
	w.wantDemoGone(out)
	if after := filesUnder(t, quickstart); !slices.Equal(before, after) {
		t.Errorf("examples/quickstart held %q, and now holds %q", before, after)
	}
}

// newDemoWorld has settings, as a user might, that would break a demo which used them.
func newDemoWorld(t *testing.T) *world {
	w := newWorld(t)
	w.Setenv("TMPDIR", filepath.Join(w.Dir, "temporary files"))
	check(t, os.Mkdir(w.Getenv("TMPDIR"), 0o700))
	check(t, os.WriteFile(filepath.Join(w.home, ".terraformrc"), []byte("provider_installation {}\n"), 0o600))
	w.Setenv("TF_CLI_ARGS_apply", "-destroy")
	w.Setenv("MCPGATE_SECRET_KEY", "the user's own")
	return w
}

// wantDemoGone expects that the demo which printed out left no server and no file.
func (w *world) wantDemoGone(out string) {
	w.t.Helper()
	servers := regexp.MustCompile(`(?m)^ +(?:gateway|admin API|tracker) +http://([\d.:]+)`).FindAllStringSubmatch(out, -1)
	if len(servers) != 3 {
		w.t.Errorf("want the addresses of 3 servers in:\n%s", out)
	}
	for _, server := range servers {
		socket, err := net.Listen("tcp", server[1])
		if err != nil {
			w.t.Errorf("a server of the demo still runs: %v", err)
			continue
		}
		check(w.t, socket.Close())
	}
	if left := filesUnder(w.t, w.Getenv("TMPDIR")); len(left) > 0 {
		w.t.Errorf("the demo left %q", left)
	}
	for _, path := range filesUnder(w.t, w.home) {
		if name := filepath.Base(path); name == ".terraform.d" || name == "daemons" {
			w.t.Errorf("the demo wrote %s in the home directory", path)
		}
	}
}

func filesUnder(t *testing.T, dir string) (paths []string) {
	t.Helper()
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, err error) error {
		paths = append(paths, path)
		return err
	}))
	return paths[1:]
}
