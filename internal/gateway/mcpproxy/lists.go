package mcpproxy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
)

// listKeys says where in its result each listing method has its list.
var listKeys = map[string]string{
	"tools/list":               "tools",
	"prompts/list":             "prompts",
	"resources/list":           "resources",
	"resources/templates/list": "resourceTemplates",
	"tasks/list":               "tasks",
}

// listedItems gives, for a list of resources or prompts, the method that uses
// an entry and the member that names it.
var listedItems = map[string]mcp.Item{
	"prompts":           {Method: mcp.MethodGetPrompt, Name: "name"},
	"resources":         {Method: mcp.MethodReadResource, Name: "uri"},
	"resourceTemplates": {Method: mcp.MethodReadResource, Name: "uriTemplate"},
}

var listNames = slices.Sorted(maps.Values(listKeys))

// statementKey is where a tool's _meta has the gateway's signed statement.
const statementKey = "mcpgate/statement"

// maxListTTL is the longest, in milliseconds, that a client may keep a
// filtered list, which the next change of policy can outdate.
const maxListTTL = 5000

// filterList returns the entries of result[key] that the caller may see, or
// nil for a list that is the same for everyone. nextCursor is left alone, even
// where a page ends up empty.
func (c *call) filterList(ctx context.Context, key string, result rawjson.Object) (jsontext.Value, error) {
	view := c.Permit.View()
	if key == "tools" {
		entries, tools, err := classify.ParseTools(result.Get(key))
		if err != nil {
			return nil, err
		}
		// Not a resumed list: replaying an old one would bring back old definitions.
		if c.msg.Method == "tools/list" {
			c.Permit.SawTools(tools, !c.msg.Paged && !result.Has("nextCursor"))
		}
		kept, reshaped := make([]jsontext.Value, 0, len(entries)), false
		for i, tool := range tools {
			if !view.ListsTool(ctx, tool) {
				continue
			}
			entry := entries[i]
			// A client would reject a filtered result that no longer fits the schema.
			if view.Reshapes(tool) {
				entry, reshaped = rawjson.Split(entry).Without("outputSchema").Encode(), true
			}
			if c.Permit.Target.SignTools {
				statement, err := view.Statement(ctx, tool)
				if err != nil {
					c.Log().Error("cannot sign a tool's statement", "error", err)
					return nil, errors.New("the gateway cannot sign its tools")
				}
				members := rawjson.Split(entry)
				meta := rawjson.Split(members.Get("_meta")).Without(statementKey).With(statementKey, jsontext.Value(`"`+statement+`"`))
				entry, reshaped = members.With("_meta", meta.Encode()).Encode(), true
			}
			kept = append(kept, entry)
		}
		if view.ListsAll() && len(kept) == len(entries) && !reshaped {
			return nil, nil
		}
		return rawjson.EncodeArray(kept), nil
	}

	entries, isList := rawjson.SplitArray(result.Get(key))
	switch {
	case !isList && result.Has(key):
		return nil, fmt.Errorf("its %q is not a list", key)
	case key == "tasks":
		entries = keep(entries, func(i int) bool {
			task := rawjson.Split(entries[i])
			id, ok := task.String("taskId")
			return ok && task.Unambiguous("taskId") == nil && c.Permit.SeesTask(ctx, id)
		})
	case view.ListsAll():
		return nil, nil
	default:
		named, lists := listedItems[key], view.ListsItem
		if key == "resourceTemplates" {
			lists = view.ListsTemplate
		}
		entries = keep(entries, func(i int) bool {
			entry := rawjson.Split(entries[i])
			name, _ := entry.String(named.Name)
			return entry.Unambiguous(named.Name) == nil && lists(named.Method, name)
		})
	}
	return rawjson.EncodeArray(entries), nil
}

// filterContents returns the result of a read, or nil if it is the same for
// everyone. Reading a folder may bring resources that are denied by name.
func (c *call) filterContents(result rawjson.Object) jsontext.Value {
	denied := c.Permit.DeniedResources()
	if denied == nil && !c.Host.HasDataPolicies() {
		return nil
	}
	if entries, isList := rawjson.SplitArray(result.Get("contents")); denied != nil && isList {
		result = result.With("contents", rawjson.EncodeArray(keep(entries, func(i int) bool {
			uri, _ := rawjson.Split(entries[i]).String("uri")
			return !denied(uri)
		})))
	}
	return c.markPrivate(result).Encode()
}

func keep(entries []jsontext.Value, wanted func(i int) bool) (kept []jsontext.Value) {
	for i, entry := range entries {
		if wanted(i) {
			kept = append(kept, entry)
		}
	}
	return kept
}

// markPrivate keeps caches from serving one identity's list to another. An
// absent cacheScope means public.
func (c *call) markPrivate(result rawjson.Object) rawjson.Object {
	if !c.stateless() && result.Get("cacheScope") == nil && result.Get("ttlMs") == nil {
		return result
	}
	if ttl, err := strconv.ParseFloat(string(result.Get("ttlMs")), 64); err != nil {
		result = result.With("ttlMs", jsontext.Value("0"))
	} else if ttl > maxListTTL {
		result = result.With("ttlMs", jsontext.Value(strconv.Itoa(maxListTTL)))
	}
	return result.With("cacheScope", jsontext.Value(`"private"`))
}
