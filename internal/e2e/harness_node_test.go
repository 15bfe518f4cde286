package e2e

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/rig"
)

func findNode(t *testing.T) rig.Node {
	t.Helper()
	found, err := rig.FindNode()
	check(t, err)
	return found
}

func node(t *testing.T) string                  { return findNode(t).Program }
func nodeFile(t *testing.T, name string) string { return findNode(t).File(name) }
