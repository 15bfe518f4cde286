package mcpproxy

import (
	"net/http"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// rewriteRequest makes the only two changes there are to a request: it sets the
// arguments that policy forces, and drops the answer to the gateway's own input
// request. All else keeps its bytes.
func (x *exchange) rewriteRequest(header http.Header) {
	if len(x.Permit.Forced) == 0 && !x.Permit.Approved() {
		return
	}
	message := mcpwire.At(x.body)
	params, changed := mcpwire.At(message.Get("params")), false
	switch {
	case len(x.Permit.Forced) == 0:
	case policy.IsMCPMethod(x.msg.Method):
		params, changed = params.With("arguments", x.Permit.Arguments), true
		x.mirrorForced(header)
	default: // all its parameters are arguments
		meta := params.Get("_meta")
		if params, changed = mcpwire.At(x.Permit.Arguments), true; meta != nil {
			params = params.With("_meta", meta)
		}
	}
	if answers := mcpwire.At(params.Get("inputResponses")); answers.Get(approvalInput) != nil {
		if params, changed = params.Without("inputResponses"), true; len(answers) > 1 {
			params = params.With("inputResponses", answers.Without(approvalInput).Encode())
		}
	}
	if changed {
		x.body = message.With("params", params.Encode()).Encode()
	}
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
		name, ok := mcpwire.At([]byte(x.Permit.Tool().Text), property...).String("x-mcp-header")
		if !ok {
			continue
		}
		if header.Del(mcpwire.HeaderParamPrefix + name); !x.stateless() {
			continue
		}
		header.Set(mcpwire.HeaderParamPrefix+name, mirrored(value))
	}
}

// mirrorArguments sets the Mcp-Param-* headers that a tool's schema asks for.
func mirrorArguments(header http.Header, schema, arguments mcpwire.Object) {
	for _, property := range mcpwire.At(schema.Get("properties")) {
		inner, value := mcpwire.At(property.Value), arguments.Get(property.Name)
		if value.Kind() == jsontext.KindBeginObject {
			mirrorArguments(header, inner, mcpwire.At(value))
		} else if name, ok := inner.String("x-mcp-header"); ok && arguments.Has(property.Name) {
			header.Set(mcpwire.HeaderParamPrefix+name, mirrored(value))
		}
	}
}

// mirrored is an argument as the value of a header.
func mirrored(value jsontext.Value) string {
	if unquoted, err := jsontext.AppendUnquote(nil, value); err == nil {
		return mcpwire.Mirror(string(unquoted))
	}
	return mcpwire.Mirror(string(value))
}
