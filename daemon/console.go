package daemon

import (
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/web"
)

// ConsoleConfig is how the console is reached.
type ConsoleConfig struct{}

// addConsole adds the console to the admin listener, and its sign-in to the gateway's site.
func (d *Daemon) addConsole(*http.ServeMux, *admin.API, *web.Site) error { return nil }
