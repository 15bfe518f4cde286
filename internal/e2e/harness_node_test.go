package e2e

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/rig"
)

const minNode = 22

// findNode returns the Node that tools/setup.sh installed, or else the machine's.
var findNode = sync.OnceValues(func() (string, error) {
	for _, node := range []string{filepath.Join(repoDir, ".cache", "node", "node"), "node"} {
		// A version manager's shim may not work under another home directory.
		path, err := rig.Output(exec.Command(node, "-p", "parseInt(process.versions.node) >= "+strconv.Itoa(minNode)+" ? process.execPath : ''"))
		if err == nil && path != "" {
			return path, nil
		}
	}
	return "", errors.New("this test needs Node " + strconv.Itoa(minNode) + " or later: run `make setup`")
})

// node returns the path of a Node that is recent enough.
func node(t *testing.T) string {
	t.Helper()
	path, err := findNode()
	check(t, err)
	return path
}

// nodeFile returns the path of a file in tools/node, once its packages are there.
func nodeFile(t *testing.T, name string) string {
	t.Helper()
	dir := filepath.Join(repoDir, "tools", "node")
	if _, err := os.Stat(filepath.Join(dir, "node_modules", "@modelcontextprotocol")); err != nil {
		t.Fatalf("this test needs the packages of tools/node: run `make setup` (%v)", err)
	}
	return filepath.Join(dir, filepath.FromSlash(name))
}
