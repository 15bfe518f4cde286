package daemontest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/stdio"
)

// WithCommands gives a daemon a commands file.
func WithCommands(t testing.TB, commands map[string]stdio.Command) func(*daemon.Config) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "commands.json")
	data, err := json.Marshal(stdio.File{Format: 1, Commands: commands})
	if err == nil {
		err = os.WriteFile(path, data, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	return func(cfg *daemon.Config) { cfg.Commands = path }
}

// Published is the published filesystem and memory servers, as the commands
// "filesystem" and "memory".
type Published struct {
	// Dir is all that "filesystem" may touch, and MemoryFile where "memory" keeps its graph.
	Dir, MemoryFile string
	// Configure is for [Start].
	Configure func(*daemon.Config)
}

// PublishedServers sets the two up with empty directories.
func PublishedServers(t testing.TB) Published {
	t.Helper()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	p := Published{Dir: dir, MemoryFile: filepath.Join(t.TempDir(), "memory.jsonl")}
	node, packages := Node(t)
	script := func(name string) string {
		path := filepath.Join(packages, "node_modules", "@modelcontextprotocol", name, "dist", "index.js")
		if _, err := os.Stat(path); err != nil {
			t.Fatalf("this test needs the packages of tools/node: run `make setup` (%v)", err)
		}
		return path
	}
	p.Configure = WithCommands(t, map[string]stdio.Command{
		"filesystem": {Program: node, Args: []string{script("server-filesystem"), p.Dir}},
		"memory":     {Program: node, Args: []string{script("server-memory")}, Env: map[string]string{"MEMORY_FILE_PATH": p.MemoryFile}},
	})
	return p
}

// Node returns the Node that tools/setup.sh installed, or else the machine's,
// and the directory tools/node.
func Node(t testing.TB) (program, packages string) {
	t.Helper()
	root, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; root != filepath.Dir(root); root = filepath.Dir(root) {
		if _, err := os.Stat(filepath.Join(root, "go.mod")); err == nil {
			break
		}
	}
	if program, err = exec.LookPath(filepath.Join(root, ".cache", "node", "node")); err != nil {
		program, err = exec.LookPath("node")
	}
	if err != nil {
		t.Fatalf("this test needs Node: run `make setup` (%v)", err)
	}
	return program, filepath.Join(root, "tools", "node")
}
