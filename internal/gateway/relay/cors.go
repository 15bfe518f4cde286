package relay

import (
	"fmt"
	"net/http"
)

// AllowedHTTPMethods are those of MCP, which has the most.
const AllowedHTTPMethods = "GET, POST, DELETE, OPTIONS"

// CheckOrigin refuses web pages that the host does not allow, and answers the
// preflight requests, which carry no token, of those that it does.
func (x *Exchange) CheckOrigin() bool {
	header := x.W.Header()
	if origins := x.R.Header["Origin"]; len(origins) > 0 {
		header.Set("Vary", "Origin")
		if len(origins) > 1 || !x.Host.AllowsOrigin(origins[0]) {
			x.WriteProblem(http.StatusForbidden, "origin_not_allowed",
				fmt.Sprintf("pages at %.200q may not call this gateway. An administrator can add the origin to the host's allowed_origins.", origins[0]))
			return false
		}
		header.Set("Access-Control-Allow-Origin", origins[0])
		header.Set("Access-Control-Expose-Headers", "Mcp-Session-Id, Mcp-Protocol-Version, WWW-Authenticate, Retry-After")
	}
	if x.R.Method != http.MethodOptions {
		return true
	}
	header.Set("Allow", AllowedHTTPMethods)
	header.Set("Access-Control-Allow-Methods", AllowedHTTPMethods)
	header.Set("Access-Control-Max-Age", "600")
	// Mcp-Param-* names depend on the tool, so the page's own list is repeated.
	if asked := x.R.Header.Get("Access-Control-Request-Headers"); asked != "" {
		header.Set("Access-Control-Allow-Headers", asked)
	} else {
		header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, DPoP, Last-Event-ID, Mcp-Method, Mcp-Name, Mcp-Protocol-Version, Mcp-Session-Id")
	}
	x.W.WriteHeader(http.StatusNoContent)
	return false
}
