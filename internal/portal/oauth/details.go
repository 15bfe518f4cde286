package oauth

import (
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

// detailsType is our one type of authorization_details (RFC 9396).
const detailsType = "mcp_tools"

// details asks for particular tools. Actions is the RFC's own word for them.
type details struct {
	Type      string   `json:"type"`
	Locations []string `json:"locations,omitzero"`
	Tools     []string `json:"tools,omitzero"`
	Actions   []string `json:"actions,omitzero"`
}

// readTarget reads which server a request is for, and which of its tools. Nil is all.
func readTarget(r *web.Request, params url.Values) (res resource, tools []string, _ *Error) {
	var all []details
	if text := params.Get("authorization_details"); text != "" {
		if json.Unmarshal([]byte(text), &all, json.RejectUnknownMembers(true)) != nil || len(all) == 0 {
			return res, nil, badDetails("must be a JSON list of objects, each with type %s, a list of tools and, optionally, locations", detailsType)
		}
	}
	locations := params["resource"]
	for _, d := range all {
		if d.Type != detailsType || d.Tools == nil && d.Actions == nil {
			return res, nil, badDetails("each need type %s, and a list of tools", detailsType)
		}
		tools, locations = slices.Concat(tools, d.Tools, d.Actions), slices.Concat(locations, d.Locations)
	}
	for _, name := range tools {
		if model.CheckToolName(name) != nil || strings.Contains(name, "*") || len(tools) > model.MaxListEntries {
			return res, nil, badDetails("take up to %d exact names of tools, with no wildcards", model.MaxListEntries)
		}
	}
	if all != nil {
		tools = append([]string{}, slices.Compact(slices.Sorted(slices.Values(tools)))...)
	}
	res, refusal := readResources(r, locations)
	return res, tools, refusal
}

func badDetails(format string, args ...any) *Error {
	return failure("invalid_authorization_details", "authorization_details "+format, args...)
}
