package e2e

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func node(t *testing.T) string                  { return daemontest.Node(t).Program }
func nodeFile(t *testing.T, name string) string { return daemontest.Node(t).File(name) }
