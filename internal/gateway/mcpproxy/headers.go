package mcpproxy

import (
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// Header values that every call has. They are shared, and must not be changed.
var typeJSON, noStore = []string{mcp.TypeJSON}, []string{"no-store, no-transform"}

// upstreamHeader passes on only what MCP needs. The client's token, cookies
// and claims about its identity stay here.
func (x *exchange) upstreamHeader() http.Header {
	header := make(http.Header, 8)
	for name, values := range x.R.Header {
		switch name {
		case "Accept", mcp.HeaderVersion:
			header[name] = values
		case mcp.HeaderMethod, mcp.HeaderName:
			// Before 2026-07-28 the mirrors are ignored, but must not mislead a router.
			if x.R.Method == http.MethodPost && (x.stateless() || mcp.CheckMirrors(x.R.Header, &x.msg) == nil) {
				header[name] = values
			}
		default:
			if slices.Contains(mcp.PassedHeaders, name) || strings.HasPrefix(name, mcp.HeaderParamPrefix) {
				header[name] = values
			}
		}
	}
	for _, own := range [...][2]string{{"Traceparent", x.TraceParent}, {mcp.HeaderSession, x.transportSession}, {mcp.HeaderLastEventID, x.lastEvent}} {
		if own[1] != "" {
			header[own[0]] = []string{own[1]}
		}
	}
	if x.R.Method == http.MethodPost {
		header["Content-Type"] = typeJSON
	}
	// A bundle's client may speak a revision without these.
	if x.member != nil && x.stateless() && x.Permit.Tool() != nil {
		mirrorArguments(header, rawjson.At([]byte(x.Permit.Tool().Text), "inputSchema"), rawjson.At(x.msg.Arguments))
	}
	return header
}

// copyHeader passes on what MCP needs of a reply's headers.
func (x *exchange) copyHeader(resp *http.Response) {
	header := x.W.Header()
	for _, name := range [...]string{"Allow", "Retry-After", mcp.HeaderVersion} {
		if values := resp.Header[name]; values != nil {
			header[name] = values
		}
	}
	if id := resp.Header.Get(mcp.HeaderSession); id != "" {
		header.Set(mcp.HeaderSession, x.seal(purposeSession, id))
	}
	header["Cache-Control"] = noStore
}

// mirrorForced keeps the Mcp-Param-* header of a forced argument in step with
// it, since a server may route by the header alone.
func (x *exchange) mirrorForced(header http.Header) {
	if x.Permit.Tool() == nil {
		return
	}
	for path, value := range x.Permit.Forced {
		property := []string{"inputSchema"}
		for name := range strings.SplitSeq(path, ".") {
			property = append(property, "properties", name)
		}
		name, ok := rawjson.At([]byte(x.Permit.Tool().Text), property...).String("x-mcp-header")
		if !ok {
			continue
		}
		if header.Del(mcp.HeaderParamPrefix + name); !x.stateless() {
			continue
		}
		header.Set(mcp.HeaderParamPrefix+name, mirrored(value))
	}
}

// mirrorArguments sets the Mcp-Param-* headers that a tool's schema asks for.
func mirrorArguments(header http.Header, schema, arguments rawjson.Object) {
	for _, property := range rawjson.At(schema.Get("properties")) {
		inner, value := rawjson.At(property.Value), arguments.Get(property.Name)
		if value.Kind() == jsontext.KindBeginObject {
			mirrorArguments(header, inner, rawjson.At(value))
		} else if name, ok := inner.String("x-mcp-header"); ok && arguments.Has(property.Name) {
			header.Set(mcp.HeaderParamPrefix+name, mirrored(value))
		}
	}
}

// mirrored is an argument as the value of a header.
func mirrored(value jsontext.Value) string {
	if unquoted, err := jsontext.AppendUnquote(nil, value); err == nil {
		return mcp.Mirror(string(unquoted))
	}
	return mcp.Mirror(string(value))
}
