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
func (c *call) upstreamHeader() http.Header {
	header := make(http.Header, 8)
	for name, values := range c.header {
		switch name {
		case "Accept", mcp.HeaderVersion:
			header[name] = values
		case mcp.HeaderMethod, mcp.HeaderName:
			// Servers before 2026-07-28 ignore these, but a false one could mislead a router.
			if c.httpMethod == http.MethodPost && (c.stateless() || mcp.CheckMirrors(c.header, &c.msg) == nil) {
				header[name] = values
			}
		default:
			if slices.Contains(mcp.PassedHeaders, name) || strings.HasPrefix(name, mcp.HeaderParamPrefix) {
				header[name] = values
			}
		}
	}
	for _, own := range [...][2]string{{"Traceparent", c.TraceParent}, {mcp.HeaderSession, c.upstreamSession}, {mcp.HeaderLastEventID, c.upstreamEventID}} {
		if own[1] != "" {
			header[own[0]] = []string{own[1]}
		}
	}
	if c.httpMethod == http.MethodPost {
		header["Content-Type"] = typeJSON
	}
	if c.addParamHeaders && c.stateless() && c.Permit.Tool() != nil {
		mirrorArguments(header, rawjson.At([]byte(c.Permit.Tool().Text), "inputSchema"), rawjson.At(c.msg.Arguments))
	}
	return header
}

func (c *call) headOf(resp *http.Response) replyHead {
	head := replyHead{status: resp.StatusCode, contentType: resp.Header.Get("Content-Type"), upstream: resp.Header}
	if id := resp.Header.Get(mcp.HeaderSession); id != "" {
		head.sessionID = c.sign(purposeSession, id)
	}
	return head
}

// mirrorForced keeps the Mcp-Param-* header of a forced argument in step with
// it, since a server may route by the header alone.
func (c *call) mirrorForced(header http.Header) {
	if c.Permit.Tool() == nil {
		return
	}
	for path, value := range c.Permit.Forced {
		property := []string{"inputSchema"}
		for name := range strings.SplitSeq(path, ".") {
			property = append(property, "properties", name)
		}
		name, ok := rawjson.At([]byte(c.Permit.Tool().Text), property...).String("x-mcp-header")
		if !ok {
			continue
		}
		header.Del(mcp.HeaderParamPrefix + name)
		if c.stateless() {
			header.Set(mcp.HeaderParamPrefix+name, mirrored(value))
		}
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
