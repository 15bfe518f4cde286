package access

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// DestructiveCallers returns the classes that can call something destructive on any of
// the servers, or may because its tools are unknown.
func DestructiveCallers(snapshot *policy.Snapshot, servers []model.Ref, tools Catalogue, now time.Time) []Who {
	var found classSet
	for _, ref := range servers {
		known := tools(ref)
		p := newPair(new(policy.Snapshot), snapshot, ref, known, now)
		classes, complete := p.classes()
		for _, w := range classes {
			if known == nil || !complete || slices.ContainsFunc(*p.after.of(w), func(r Reach) bool { return r.Effect == model.Destructive }) {
				found.add(w)
			}
		}
	}
	return found.all
}

// NewDynamicUsers returns the members of dynamic MCP's teams who could not bring
// a server of their own before.
func NewDynamicUsers(before, after *policy.HostPolicy) []Who {
	return slices.DeleteFunc(members(after.Dynamic.Object.Teams, after), func(w Who) bool { return before.MayBring(new(w.Subject())) })
}

// Principals returns those whom an agent may act for.
func Principals(host *policy.HostPolicy, agent *model.Agent) []Who {
	var c classSet
	c.add(slices.Concat(people(agent.Humans), members(agent.Teams, host))...)
	return slices.DeleteFunc(c.sorted(), func(w Who) bool { return host.LocksOut(w.Human) })
}

// WorstThrough returns the most dangerous effect that an agent can have, within its
// max_trust, for any of some people. Tools that are unknown count as destructive.
func WorstThrough(snapshot *policy.Snapshot, agent *model.Agent, principals []Who, tools Catalogue, now time.Time) (worst model.Effect) {
	maxTrust, acting := cmp.Or(agent.MaxTrust, model.High), narrow(principals, []Who{{Agent: agent.Name}})
	for _, ref := range Reached(agent.Ref(), snapshot) {
		known := tools(ref)
		p := newPair(new(policy.Snapshot), snapshot, ref, known, now)
		classes := narrow(acting, p.granted.all)
		if known == nil && classes != nil {
			return model.Destructive
		}
		for _, w := range append(classes, narrow(classes, p.exempt.all)...) {
			for _, r := range *p.after.of(w) {
				if r.Trust.Rank() <= maxTrust.Rank() && r.Effect.Danger() > worst.Danger() {
					worst = r.Effect
				}
			}
		}
	}
	return worst
}
