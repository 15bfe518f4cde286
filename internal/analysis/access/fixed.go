package access

import (
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func hasFixedTools(srv *policy.ServerPolicy) bool { return srv.Exists() && !srv.ListsTools() }

// WithFixedTools completes the catalogue of an old policy with the tools that it, or a
// new one, declares for servers that list none themselves.
func WithFixedTools(tools Catalogue, before, after *policy.Snapshot) Catalogue {
	return func(ref model.Ref) (all []*classify.Tool) {
		was, _ := before.Host(ref.Host()).Server(ref.Server())
		is, _ := after.Host(ref.Host()).Server(ref.Server())
		switch {
		case hasFixedTools(&was) && is.Exists() && is.ListsTools():
			return nil // it has yet to list them
		case hasFixedTools(&was):
			all = was.FixedTools()
		case was.Exists() || !hasFixedTools(&is):
			all = tools(ref)
		}
		if !hasFixedTools(&is) {
			return all
		}
		all = slices.Concat(all, is.FixedTools())
		slices.SortStableFunc(all, func(a, b *classify.Tool) int { return strings.Compare(a.Name, b.Name) })
		return slices.CompactFunc(all, func(a, b *classify.Tool) bool { return a.Name == b.Name })
	}
}

// toolOn returns the target's tool as one version of its server has it, or nil.
func (t Target) toolOn(srv *policy.ServerPolicy) *classify.Tool {
	switch {
	case t.Tool != nil && hasFixedTools(srv):
		return srv.FixedTool(t.Name)
	case t.fixed:
		return nil
	}
	return t.Tool
}

// requestOn is [Target.Request] for one version of the server.
func (t Target) requestOn(srv *policy.ServerPolicy, sub policy.Subject, now time.Time) policy.Request {
	req := t.Request(sub, now)
	req.Tool = t.toolOn(srv)
	if t.Tool == nil && hasFixedTools(srv) {
		req.Method = "" // it has nothing but its tools
	}
	return req
}

// treatment is [policy.ServerPolicy.ToolKey] for targets, which the server may lack.
func treatment(srv *policy.ServerPolicy) func(Target) string {
	of := srv.ToolKey()
	return func(t Target) string {
		if tool := t.toolOn(srv); tool != nil {
			return of(tool)
		}
		return "absent"
	}
}
