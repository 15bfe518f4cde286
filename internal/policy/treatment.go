package policy

import (
	"fmt"
	"maps"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Treatment returns what gives a key on which two tools agree only if this
// policy decides all calls to them alike, for a subject with no scope. It is to
// tools what [ServerPolicy.Standing] is to subjects.
func (s *ServerPolicy) Treatment() func(*classify.Tool) string {
	if !s.Exists() {
		return func(*classify.Tool) string { return "" }
	}
	var patterns []string
	add := func(g *grantRule) {
		patterns = slices.AppendSeq(append(append(patterns, g.AllowTools...), g.DenyTools...), maps.Keys(g.ToolTrust))
	}
	eachRule(s.grants.personal, add)
	eachRule(s.grants.general, add)
	for _, v := range s.Tenant.invariants {
		patterns = append(patterns, v.Tools...)
	}
	slices.Sort(patterns)
	patterns = slices.Compact(patterns)
	return func(tool *classify.Tool) string {
		class := s.Classify(tool)
		key := fmt.Appendln(nil, class.Effect, class.Trust, class.Disabled, class.NeedsApproval, s.MatchesPin(tool), tool.Implies)
		for i, pattern := range patterns {
			if model.Match(pattern, tool.Name) {
				key = fmt.Append(key, i, " ")
			}
		}
		return string(key)
	}
}
