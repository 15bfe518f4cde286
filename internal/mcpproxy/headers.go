package mcpproxy

import (
	"net/http"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
)

// Header values that every call has. They are shared, and must not be changed.
var typeJSON, noStore = []string{mcpwire.TypeJSON}, []string{"no-store, no-transform"}

// upstreamHeader passes on only what MCP needs. The client's token, cookies
// and claims about its identity stay here.
func (x *exchange) upstreamHeader() http.Header {
	header := make(http.Header, 8)
	for name, values := range x.R.Header {
		switch name {
		case "Accept", mcpwire.HeaderVersion:
			header[name] = values
		case mcpwire.HeaderMethod, mcpwire.HeaderName:
			// Before 2026-07-28 the mirrors are ignored, but must not mislead a router.
			if x.R.Method == http.MethodPost && (x.stateless() || mcpwire.CheckMirrors(x.R.Header, &x.msg) == nil) {
				header[name] = values
			}
		default:
			if slices.Contains(mcpwire.PassedHeaders, name) || strings.HasPrefix(name, mcpwire.HeaderParamPrefix) {
				header[name] = values
			}
		}
	}
	for _, own := range [...][2]string{{"Traceparent", x.TraceParent}, {mcpwire.HeaderSession, x.transportSession}, {mcpwire.HeaderLastEventID, x.lastEvent}} {
		if own[1] != "" {
			header[own[0]] = []string{own[1]}
		}
	}
	if x.R.Method == http.MethodPost {
		header["Content-Type"] = typeJSON
	}
	return header
}

// copyHeader passes on what MCP needs of a reply's headers.
func (x *exchange) copyHeader(resp *http.Response) {
	header := x.W.Header()
	for _, name := range [...]string{"Allow", "Retry-After", mcpwire.HeaderVersion} {
		if values := resp.Header[name]; values != nil {
			header[name] = values
		}
	}
	if id := resp.Header.Get(mcpwire.HeaderSession); id != "" {
		header.Set(mcpwire.HeaderSession, x.seal(purposeSession, id))
	}
	header["Cache-Control"] = noStore
}
