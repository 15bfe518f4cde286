package access

import (
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Destroyers returns the classes that can call something destructive on any of
// the servers, or may because its tools are unknown.
func Destroyers(snapshot *policy.Snapshot, servers []policy.Ref, tools Catalogue, now time.Time) []Who {
	var found crowd
	for _, ref := range servers {
		known := tools(ref)
		p := newPair(new(policy.Snapshot), snapshot, ref, known, now)
		classes, complete := p.classes()
		for _, w := range classes {
			if known == nil || !complete || slices.ContainsFunc(*p.after.of(w), func(r Reach) bool { return r.Effect == policy.Destructive }) {
				found.add(w)
			}
		}
	}
	return found.all
}

// NewBringers returns those in the teams that dynamic MCP names who could not
// bring a server of their own before.
func NewBringers(before, after *policy.HostPolicy) []Who {
	return slices.DeleteFunc(members(after.Dynamic.Object.Teams, after), func(w Who) bool { return before.MayBring(new(w.Subject())) })
}
