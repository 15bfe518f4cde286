package review

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// group is the rows that say the same of several subjects, on several servers.
type group struct {
	*access.Row
	who []access.Who
	// servers holds marked names.
	servers []string
	// wholeTeam is set if who is exactly the members of the row's team.
	wholeTeam  bool
	rowContent rowContent
	weight     int
}

// people returns the subjects without the agent, which they all share.
func (g *group) people() (all []access.Who) {
	for _, w := range g.who {
		all = append(all, access.NewWho(w.Human, "", w.Groups()...))
	}
	return all
}

// rowContent is a row without its server and its subjects. Rows that share it are shown as one.
type rowContent struct {
	team, agent, keptBy string
	moves               uint64
}

// groups gathers the rows of one direction, the riskiest first.
func (r *Report) groups(d access.Direction) []*group {
	groups := r.acrossServers(r.acrossSubjects(d))
	for _, g := range groups {
		g.weight = len(g.who) * len(g.servers) * len(leading(g.Moves))
	}
	slices.SortStableFunc(groups, func(a, b *group) int {
		return cmp.Or(b.Moves[0].Effect().Danger()-a.Moves[0].Effect().Danger(), b.weight-a.weight)
	})
	return groups
}

func (r *Report) acrossSubjects(d access.Direction) (groups []*group) {
	type key struct {
		server model.Ref
		rowContent
	}
	byKey, hashes, hash := map[key]*group{}, map[*access.Move]uint64{}, new(maphash.Hash)
	for i := range r.Rows {
		row := &r.Rows[i]
		if row.Direction != d {
			continue
		}
		if _, ok := hashes[&row.Moves[0]]; !ok {
			hash.Reset()
			for _, m := range row.Moves {
				maphash.WriteComparable(hash, [3]string{m.Name, string(m.Effect()), terms(m)})
			}
			hashes[&row.Moves[0]] = hash.Sum64()
		}
		k := key{row.Server, rowContent{team: row.Team, agent: row.Who.Agent, moves: hashes[&row.Moves[0]]}}
		for _, w := range row.KeptBy {
			k.keptBy += access.NewWho("", w.Agent, w.Groups()...).String() + "\x00"
		}
		if byKey[k] == nil {
			byKey[k] = &group{Row: row, rowContent: k.rowContent}
			groups = append(groups, byKey[k])
		}
		byKey[k].who = append(byKey[k].who, row.Who)
	}
	return groups
}

func (r *Report) acrossServers(groups []*group) (merged []*group) {
	type key struct {
		host, who string
		rowContent
	}
	byKey := map[key]*group{}
	for _, g := range groups {
		k := key{g.Server.Host(), fmt.Sprintf("%q", g.who), g.rowContent}
		if byKey[k] == nil {
			byKey[k], g.wholeTeam, merged = g, r.isWholeTeam(g), append(merged, g)
		}
		byKey[k].servers = append(byKey[k].servers, r.name(g.Server.ID()))
	}
	return merged
}

func (r *Report) isWholeTeam(g *group) bool {
	source := r.after
	if g.Direction == access.Lost {
		source = r.before
	}
	team := source.Host(g.Server.Host()).Team(g.Team)
	if team == nil || len(g.who) < 2 {
		return false
	}
	members := map[access.Who]bool{}
	for _, address := range team.Members {
		members[access.NewWho(address, g.Who.Agent)] = true
	}
	for _, name := range team.IDPGroups {
		members[access.NewWho("", g.Who.Agent, name)] = true
	}
	return len(members) == len(g.who) && !slices.ContainsFunc(g.who, func(w access.Who) bool { return !members[w] })
}
