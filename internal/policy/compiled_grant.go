package policy

import (
	"hash/maphash"
	"math/bits"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/radix"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// grantRule is a grant as decisions read it. It is small, and shares its terms
// with other grants, because in a large policy a decision's time goes to reading
// memory that is in no cache.
type grantRule struct {
	*terms
	// next is filed under the same key.
	next               *grantRule
	human, agent, team string
	expires            *time.Time
	name               string
	declared           *model.Grant
}

// terms is what a grant allows and denies, whoever has it. The fields are those of [model.Grant].
type terms struct {
	Disabled, RequireBoundTokens  bool
	MaxTrust                      model.Trust
	AllowedEffects                []model.Effect
	AllowTools, DenyTools         []string
	ToolTrust                     map[string]model.Trust
	AllowResources, DenyResources []string
	AllowPrompts, DenyPrompts     []string
}

// recentTerms lets equal terms be one value. It is only a cache: terms are
// immutable, and one that is pushed out is merely no longer shared.
var recentTerms [1024]atomic.Pointer[terms]

func termsOf(g *model.Grant) *terms {
	t := &terms{
		Disabled: g.Disabled, RequireBoundTokens: g.RequireBoundTokens, MaxTrust: g.MaxTrust, AllowedEffects: g.AllowedEffects,
		AllowTools: g.AllowTools, DenyTools: g.DenyTools, ToolTrust: g.ToolTrust,
		AllowResources: g.AllowResources, DenyResources: g.DenyResources, AllowPrompts: g.AllowPrompts, DenyPrompts: g.DenyPrompts,
	}
	sum := maphash.Comparable(seed, [...]int{t.MaxTrust.Rank(), len(t.AllowedEffects), len(t.ToolTrust)})
	for _, patterns := range [][]string{t.AllowTools, t.DenyTools, t.AllowResources, t.DenyResources, t.AllowPrompts, t.DenyPrompts} {
		for _, pattern := range patterns {
			sum += hash(pattern)
		}
		sum = bits.RotateLeft64(sum, 1)
	}
	recent := &recentTerms[sum%uint64(len(recentTerms))]
	if shared := recent.Load(); reflect.DeepEqual(shared, t) {
		return shared
	}
	recent.Store(t)
	return t
}

// grantIndex files each of a server's grants once: under its human or, if it has
// none, under its agent and team together. A key is a hash, so what is filed under
// it must still be matched.
type grantIndex struct{ personal, general radix.Table }

func generalKey(agent, team uint64) uint64 { return agent + bits.RotateLeft64(team, 29) }

func (x *grantIndex) place(g *model.Grant) (*radix.Table, uint64) {
	if g.Human != "" {
		return &x.personal, hash(model.FoldEmail(g.Human))
	}
	return &x.general, generalKey(hash(g.Agent), hash(g.Team))
}

// filed returns the first of the rules under a key, or nil.
func filed(table radix.Table, key uint64) *grantRule {
	first, _ := table.Get(key).(*grantRule)
	return first
}

func (x *grantIndex) add(d *radix.Draft, g *model.Grant) {
	table, key := x.place(g)
	rule := &grantRule{terms: termsOf(g), next: filed(*table, key), human: model.FoldEmail(g.Human), agent: g.Agent, team: g.Team, name: g.Name, declared: g}
	if g.ExpiresAt != "" {
		expires, _ := model.ParseTime(g.ExpiresAt)
		rule.expires = &expires
	}
	*table = table.With(d, key, rule)
}

func (x *grantIndex) remove(d *radix.Draft, g *model.Grant) {
	table, key := x.place(g)
	if rest := without(filed(*table, key), g.Name); rest != nil {
		*table = table.With(d, key, rest)
	} else {
		*table = table.With(d, key, nil)
	}
}

// without returns a list less one rule. It copies those before it, since older snapshots share them.
func without(first *grantRule, name string) *grantRule {
	if first.name == name {
		return first.next
	}
	kept := *first
	kept.next = without(first.next, name)
	return &kept
}

// eachRule calls fn with every rule of a table.
func eachRule(table radix.Table, fn func(*grantRule)) {
	table.Walk(func(first any) bool {
		for g := first.(*grantRule); g != nil; g = g.next {
			fn(g)
		}
		return true
	})
}

// appendGrants appends the enabled, unexpired grants that match a subject. A
// grant may appear more than once.
func (s *ServerPolicy) appendGrants(found []*grantRule, sub *Subject, now time.Time) []*grantRule {
	if s.matched != nil {
		return append(found, *s.matched...)
	}
	alias := s.Tenant.aliasOf(sub.Agent)
	// inTeam is "", or a team that the subject is known to be in.
	add := func(g *grantRule, inTeam string) {
		for ; g != nil; g = g.next {
			if !g.Disabled && (g.expires == nil || now.Before(*g.expires)) &&
				(g.human == "" || g.human == sub.Human) &&
				(g.agent == "" || g.agent == sub.Agent || g.agent == alias) &&
				(g.team == "" || g.team == inTeam || s.Tenant.inTeam(sub, g.team)) {
				found = append(found, g)
			}
		}
	}
	add(filed(s.grants.personal, hash(sub.Human)), "")
	if s.grants.general.Empty() {
		return found
	}

	agents := make([]uint64, 1, 3)
	agents[0] = hash("")
	for _, agent := range [...]string{sub.Agent, alias} {
		if agent != "" {
			agents = append(agents, hash(agent))
		}
	}
	addGeneral := func(agents []uint64, teams ...string) {
		for _, team := range teams {
			key := hash(team)
			for _, agent := range agents {
				add(filed(s.grants.general, generalKey(agent, key)), team)
			}
		}
	}
	addGeneral(agents[1:], "")
	addGeneral(agents, s.Tenant.byMember.get(sub.Human)...)
	for _, group := range sub.Groups {
		addGeneral(agents, s.Tenant.byGroup.get(group)...)
	}
	return found
}
