package daemontest

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/stdio"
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
	node := Node(t)
	script := func(name string) string {
		return node.File("node_modules/@modelcontextprotocol/" + name + "/dist/index.js")
	}
	p.Configure = WithCommands(t, map[string]stdio.Command{
		"filesystem": {Program: node.Program, Args: []string{script("server-filesystem"), p.Dir}},
		"memory":     {Program: node.Program, Args: []string{script("server-memory")}, Env: map[string]string{"MEMORY_FILE_PATH": p.MemoryFile}},
	})
	return p
}

// Node returns [rig.FindNode]'s, or fails the test.
func Node(t testing.TB) rig.Node {
	t.Helper()
	node, err := rig.FindNode()
	if err != nil {
		t.Fatal(err)
	}
	return node
}
