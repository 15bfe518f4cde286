// Package access works out who can call what, and how that differs between two
// policies. It does no I/O, and has no rules of its own: every answer is
// [policy.ServerPolicy.CheckGrants] on some subject.
//
// There are endlessly many subjects, but a policy tells apart only those that it
// names. A grant's "least subjects" are the classes (see [Who]) that match it and
// have nothing else: for a team, each member and each group, with no agent.
// Any change of access shows on one of those, or on one joined with the subject
// of a deny that changed.
package access

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Who is a class of subjects. A part that is empty stands for anyone whom the
// policy does not name: any person, any agent, no particular group.
type Who struct {
	Human, Agent string
	groups       string // sorted, each followed by a NUL
}

// NewWho returns a class of subjects.
func NewWho(human, agent string, groups ...string) Who {
	w := Who{Human: model.FoldEmail(human), Agent: agent}
	for _, group := range slices.Compact(slices.Sorted(slices.Values(groups))) {
		w.groups += group + "\x00"
	}
	return w
}

// Groups are the identity provider's groups that the subjects are in.
func (w Who) Groups() []string {
	if w.groups == "" {
		return nil
	}
	return strings.Split(w.groups[:len(w.groups)-1], "\x00")
}

// Subject is the least subject of the class, trusted as far as grants allow.
func (w Who) Subject() policy.Subject {
	return policy.Subject{Human: w.Human, Agent: w.Agent, Groups: w.Groups(), Trust: model.High}
}

// Describe names the class for a person to read, with each name passed through quote.
func (w Who) Describe(quote func(string) string) string {
	text := "anyone"
	if w.Human != "" {
		text = quote(w.Human)
	}
	for i, group := range w.Groups() {
		text += map[bool]string{true: " in group ", false: " and "}[i == 0] + quote(group)
	}
	if w.Agent != "" {
		text += " via agent " + quote(w.Agent)
	}
	return text
}

// String names the class.
func (w Who) String() string { return w.Describe(func(s string) string { return s }) }

// Compare orders classes, named people first.
func (w Who) Compare(o Who) int {
	anyone := func(w Who) int { return 1 - min(len(w.Human), 1) }
	if w.Human != o.Human {
		return cmp.Or(anyone(w)-anyone(o), strings.Compare(w.Human, o.Human))
	}
	return cmp.Or(strings.Compare(w.Agent, o.Agent), strings.Compare(w.groups, o.groups))
}

// parts counts what narrows the class.
func (w Who) parts() int {
	return min(len(w.Human), 1) + min(len(w.Agent), 1) + strings.Count(w.groups, "\x00")
}

// join returns the subjects that are in both classes, if there are any.
func (w Who) join(o Who) (Who, bool) {
	clash := func(a, b string) bool { return a != "" && b != "" && a != b }
	if clash(w.Human, o.Human) || clash(w.Agent, o.Agent) {
		return Who{}, false
	}
	both := Who{cmp.Or(w.Human, o.Human), cmp.Or(w.Agent, o.Agent), cmp.Or(w.groups, o.groups)}
	if clash(w.groups, o.groups) {
		both.groups = NewWho("", "", append(w.Groups(), o.Groups()...)...).groups
	}
	return both, true
}

// Includes reports whether every subject of o is also one of w.
func (w Who) Includes(o Who) bool {
	both, ok := w.join(o)
	return ok && both == o
}

// wider lists the classes that leave out one part of w.
func (w Who) wider() (all []Who) {
	if w.Human != "" {
		all = append(all, Who{"", w.Agent, w.groups})
	}
	if w.Agent != "" {
		all = append(all, Who{w.Human, "", w.groups})
	}
	groups := w.Groups()
	for i := range groups {
		all = append(all, NewWho(w.Human, w.Agent, slices.Delete(slices.Clone(groups), i, i+1)...))
	}
	return all
}

// classSet is a set of classes, indexed for joining.
type classSet struct {
	has     map[Who]bool
	all     []Who
	byHuman map[string][]Who
}

func (c *classSet) add(classes ...Who) {
	if c.has == nil {
		c.has, c.byHuman = map[Who]bool{}, map[string][]Who{}
	}
	for _, w := range classes {
		if !c.has[w] {
			c.has[w], c.all, c.byHuman[w.Human] = true, append(c.all, w), append(c.byHuman[w.Human], w)
		}
	}
}

// joins returns w joined with each class in the set that it overlaps.
func (c *classSet) joins(w Who) (joined []Who) {
	candidates := c.all
	if w.Human != "" {
		candidates = slices.Concat(c.byHuman[w.Human], c.byHuman[""])
	}
	for _, other := range candidates {
		if both, ok := w.join(other); ok {
			joined = append(joined, both)
		}
	}
	return joined
}

func (c *classSet) sorted() []Who { return slices.SortedFunc(slices.Values(c.all), Who.Compare) }

// members returns the least subjects that are in any of the teams, as any of
// the hosts declare them.
func members(teams []string, hosts ...*policy.HostPolicy) []Who {
	var c classSet
	for _, host := range hosts {
		for _, name := range teams {
			if team := host.Team(name); team != nil {
				c.add(people(team.Members)...)
				for _, group := range team.IDPGroups {
					c.add(NewWho("", "", group))
				}
			}
		}
	}
	return c.all
}

func people(addresses []string) (all []Who) {
	for _, address := range addresses {
		all = append(all, Who{Human: model.FoldEmail(address)})
	}
	return all
}

// agents includes the declared agents that any of the hosts knows by one of the names.
func agents(names []string, hosts ...*policy.HostPolicy) (all []Who) {
	for _, name := range names {
		all = append(all, Who{Agent: name})
		for _, host := range hosts {
			all = append(all, agents(host.KnownAs(name))...)
		}
	}
	return all
}

// narrow returns the subjects that are in one of classes and in one of by.
func narrow(classes, by []Who) (both []Who) {
	var c classSet
	c.add(by...)
	for _, w := range classes {
		both = append(both, c.joins(w)...)
	}
	return both
}

// grantees returns the least subjects that a grant matches.
func grantees(g *model.Grant, hosts ...*policy.HostPolicy) []Who {
	own := []Who{NewWho(g.Human, g.Agent)}
	if g.Agent != "" {
		for _, alias := range agents([]string{g.Agent}, hosts...)[1:] {
			own = append(own, NewWho(g.Human, alias.Agent))
		}
	}
	if g.Team == "" {
		return own
	}
	return narrow(own, members([]string{g.Team}, hosts...))
}

// restricted returns the least subjects that an invariant applies to, but for its exceptions.
func restricted(v *model.Invariant, hosts ...*policy.HostPolicy) []Who {
	classes := []Who{{}}
	if v.Humans != nil {
		classes = people(v.Humans)
	}
	if v.Agents != nil {
		classes = narrow(classes, agents(v.Agents, hosts...))
	}
	if v.Teams != nil {
		classes = narrow(classes, members(v.Teams, hosts...))
	}
	return classes
}

// exempt returns the least subjects that are excepted from an invariant.
func exempt(v *model.Invariant, hosts ...*policy.HostPolicy) []Who {
	return slices.Concat(people(v.ExceptHumans), agents(v.ExceptAgents, hosts...), members(v.ExceptTeams, hosts...))
}
