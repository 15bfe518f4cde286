package access

import (
	"maps"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// maxLater bounds the search for later gains on one server.
// Looking at one class of subjects at one time costs 1.
const maxLater = 20000

// LaterGain is access that the new policy gives beyond the old one only from a
// time at which some grant expires.
type LaterGain struct {
	From time.Time
	Row
}

// expiring returns the least subjects of the grants that are yet to expire, by when they do.
func (p *pair) expiring() map[time.Time][]Who {
	all := map[time.Time][]Who{}
	for _, side := range []*side{p.before, p.after} {
		for e := range side.snapshot.List(model.KindGrant, p.ref) {
			if g := e.Object.(*model.Grant); g.ExpiresAt != "" && !g.Disabled {
				if at, _ := model.ParseTime(g.ExpiresAt); at.After(side.now) {
					all[at.UTC()] = append(all[at.UTC()], grantees(g, side.host)...)
				}
			}
		}
	}
	return all
}

// at returns the same pair at another time.
func (p *pair) at(now time.Time) *pair {
	moved := func(s side) *side {
		s.now, s.bySubjectKey, s.byWho = now, map[string]*reaches{}, map[Who]*reaches{}
		return &s
	}
	then := *p
	then.before, then.after = moved(*p.before), moved(*p.after)
	return &then
}

// later returns the gains that the present rows do not show, each at the first
// time that it holds. It reports false if it gave up.
func (p *pair) later(present []Row) (found []LaterGain, complete bool) {
	expiring := p.expiring()
	if len(expiring) == 0 || !p.mayWiden {
		return nil, true
	}
	type gain struct {
		who    Who
		target *Target
	}
	reported := map[gain]Reach{}
	takeUnreported := func(row Row) (moves []Move) {
		for _, m := range row.Moves {
			if key := (gain{row.Who, m.Target}); row.Direction.Widens() && m.To.Exceeds(reported[key]) {
				reported[key], moves = *m.To, append(moves, m)
			}
		}
		return moves
	}
	for _, row := range present {
		takeUnreported(row)
	}
	left := maxLater
	for _, from := range slices.SortedFunc(maps.Keys(expiring), time.Time.Compare) {
		if left <= 0 {
			return found, false
		}
		then := p.at(from)
		classes, complete := then.classes()
		left -= len(classes)
		if !complete {
			return found, false
		}
		// Only the subjects of the grants that expire at this time can gain by it.
		var ending classSet
		ending.add(expiring[from]...)
		classes = slices.DeleteFunc(classes, func(w Who) bool { return !slices.Contains(ending.joins(w), w) })
		for _, row := range then.rows(classes) {
			row.Moves = takeUnreported(row)
			if row.Moves != nil {
				found = append(found, LaterGain{from, row})
			}
		}
	}
	return found, true
}
