package rig

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
)

// minNode is what the conformance suite needs.
const minNode = 22

// Node is what runs the scripts and packages of tools/node.
type Node struct{ Program, Dir string }

// File returns the path of a file in tools/node.
func (n Node) File(name string) string { return filepath.Join(n.Dir, filepath.FromSlash(name)) }

// FindNode returns the Node that tools/setup.sh installed, or else the machine's.
// It is for tests, which run inside the checkout.
var FindNode = sync.OnceValues(func() (Node, error) {
	root, err := checkout()
	if err != nil {
		return Node{}, err
	}
	n := Node{Dir: filepath.Join(root, "tools", "node")}
	if _, err := os.Stat(n.File("node_modules/@modelcontextprotocol")); err != nil {
		return n, fmt.Errorf("this test needs the packages of tools/node: run `make setup` (%w)", err)
	}
	// A version manager's shim may not work under another home directory, so ask for the real path.
	script := fmt.Sprintf("parseInt(process.versions.node) >= %d ? process.execPath : ''", minNode)
	for _, program := range []string{filepath.Join(root, ".cache", "node", "node"), "node"} {
		n.Program, err = Output(exec.Command(program, "-p", script))
		if err == nil && n.Program != "" {
			return n, nil
		}
	}
	return n, fmt.Errorf("this test needs Node %d or later: run `make setup`", minNode)
})

// checkout returns the nearest directory, from the working one up, that has tools/node.
func checkout() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "tools", "node")); err == nil {
			return dir, nil
		}
	}
	return "", errors.Join(errors.New("this test must run inside the checkout"), err)
}
