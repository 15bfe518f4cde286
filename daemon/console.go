package daemon

import (
	"fmt"
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin/console"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

// ConsoleConfig is how the console is reached.
type ConsoleConfig struct {
	ConsoleURL string `group:"Console" placeholder:"URL" help:"Origin at which browsers reach the admin listener, like https://admin.example.com. With it, people can sign in to the console through their host."`
}

// consoleOrigin returns the normal form of the URL, or "" if there is none.
func (c ConsoleConfig) consoleOrigin() (string, error) {
	if c.ConsoleURL == "" {
		return "", nil
	}
	origin, err := model.CanonicalOrigin(c.ConsoleURL)
	if err != nil {
		return "", err
	}
	return origin, model.CheckSecureURL(origin)
}

// addConsole adds the console to the admin listener, and its sign-in to the gateway's site.
func (d *Daemon) addConsole(mux *http.ServeMux, api *admin.API, site *web.Site) error {
	origin, err := d.cfg.consoleOrigin()
	var pages *console.Console
	if err == nil {
		pages, err = console.New(api, site, origin)
	}
	if err != nil {
		return fmt.Errorf("--console-url: %w", err)
	}
	pages.AddRoutes(mux, api.Handler())
	return nil
}
