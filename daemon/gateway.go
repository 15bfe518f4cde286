package daemon

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/registry"
)

// gateway is the handler of the public listener. It picks the host by the Host
// header, which also defeats DNS rebinding, and the adapter by the path.
type gateway struct {
	registry *registry.Registry
	mcp      *mcpproxy.Proxy
}

func (g *gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	host := g.registry.Snapshot().HostFor(r.Host)
	if host == nil {
		http.Error(w, fmt.Sprintf("No host is declared for %.200q. Connect to the url of an mcpgate_host, spelled the same way.", r.Host), http.StatusNotFound)
		return
	}
	if server, ok := mcpPath(r.URL.Path); ok {
		g.mcp.Serve(w, r, host, server)
		return
	}
	http.Error(w, "Not found. Agents connect to "+host.Origin+"/mcp.", http.StatusNotFound)
}

// mcpPath reads /mcp and /mcp/{server}, with or without a trailing slash.
func mcpPath(path string) (server string, ok bool) {
	if path = strings.TrimSuffix(path, "/"); path == "/mcp" {
		return "", true
	}
	server, ok = strings.CutPrefix(path, "/mcp/")
	return server, ok && server != "" && !strings.Contains(server, "/")
}
