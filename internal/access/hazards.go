package access

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Hazard is an order of two writes in which a call is allowed for a while that
// neither the old nor the new policy allows.
type Hazard struct {
	Server policy.Ref
	// Opens is the write that allows the calls, if it comes before Closes. Both
	// are indexes into the writes.
	Opens, Closes int
	Who           []Who
	Targets       []string
	// Effect is the most dangerous among the targets.
	Effect policy.Effect
}

const (
	// exhaustive is how many writes about one subject are tried in every combination.
	exhaustive = 8
	// maxRelevant is how many are tried at all: each as the first, and each as the last.
	maxRelevant = 60
)

// Hazards looks through the states that applying ops one at a time can pass.
// precedes reports whether one write is sure to come before another. It also
// returns the servers that it could not examine in full.
func Hazards(before, after *policy.Snapshot, ops []Op, precedes func(a, b int) bool, tools Catalogue, now time.Time) (found []Hazard, partial []policy.Ref) {
	byOwner := map[policy.Ref][]int{}
	for i, op := range ops {
		owner := op.Ref.Parent()
		if op.Ref.Kind == policy.KindServer || op.Ref.Kind == policy.KindHost {
			owner = op.Ref
		}
		byOwner[owner] = append(byOwner[owner], i)
	}
	for _, ref := range Servers(before, after) {
		related := slices.Concat(byOwner[ref], byOwner[ref.Parent()])
		if len(related) < 2 {
			continue
		}
		p := newPair(before, after, ref, tools(ref), now)
		if len(p.granted.all) == 0 {
			continue
		}
		p.setTargets(slices.Concat(p.targets, p.namedTools(nil, tools(ref))))
		s := newSearch(p, ops, related, precedes)
		if !s.run() {
			partial = append(partial, ref)
		}
		found = append(found, s.found...)
	}
	slices.SortStableFunc(found, func(a, b Hazard) int { return cmp.Compare(b.Effect.Danger(), a.Effect.Danger()) })
	return found, partial
}

// search examines one server. A call's decision rests on few of the writes:
// those about its subject, and the override of its tool.
type search struct {
	*pair
	ops      []Op
	precedes func(a, b int) bool

	// related are the writes other than overrides, each with the subjects that it concerns.
	related []concern
	// overrides holds each tool's writes: at most a deletion, then a creation or update.
	overrides map[string][]int
	// bases are the old policy with no override written, with the first of each, and with all.
	bases [3]*policy.Snapshot
	found []Hazard
}

type concern struct {
	op  int
	who []Who
}

func newSearch(p *pair, ops []Op, related []int, precedes func(a, b int) bool) *search {
	s := &search{pair: p, ops: ops, precedes: precedes, overrides: map[string][]int{}}
	hosts := []*policy.HostPolicy{p.before.host, p.after.host}
	for _, i := range related {
		ref, who := ops[i].Ref, []Who{{}}
		switch ref.Kind {
		case policy.KindToolOverride:
			tool := ref.Names()[2]
			if s.overrides[tool] = append(s.overrides[tool], i); ops[i].Object == nil {
				slices.Reverse(s.overrides[tool])
			}
			continue
		case policy.KindGrant:
			who = nil
			for _, snapshot := range []*policy.Snapshot{p.before.snapshot, p.after.snapshot} {
				if e := snapshot.Get(ref); e != nil {
					who = append(who, grantees(e.Object.(*policy.Grant), hosts...)...)
				}
			}
		case policy.KindTeam:
			who = members(ref.Names()[1:], hosts...)
		case policy.KindHost, policy.KindServer:
			if ops[i].Object == nil || p.before.snapshot.Get(ref) == nil || ref.Kind == policy.KindHost {
				continue // the states of interest lie after a creation, and before a deletion
			}
		case policy.KindUser, policy.KindIdentityProvider, policy.KindDynamicMCP:
			continue
		}
		s.related = append(s.related, concern{i, who})
	}
	var created []Op
	for _, ref := range []policy.Ref{p.ref.Parent(), p.ref} {
		if p.before.snapshot.Get(ref) == nil {
			created = append(created, Op{ref, p.after.snapshot.Get(ref).Object})
		}
	}
	s.bases[0], _ = Apply(p.before.snapshot, created...)
	for phase := 1; phase < len(s.bases); phase++ {
		var next []Op
		for _, writes := range s.overrides {
			if phase <= len(writes) {
				next = append(next, ops[writes[phase-1]])
			}
		}
		s.bases[phase], _ = Apply(s.bases[phase-1], next...)
	}
	return s
}

func (s *search) run() (complete bool) {
	if !s.reclassified && len(s.denied.all) == 0 && !slices.ContainsFunc(s.related, func(c concern) bool { return s.ops[c.op].Ref.Kind != policy.KindGrant }) {
		return true // grants never pool, so old and new ones together allow nothing more
	}
	classes, complete := s.classes(2)
	byHuman := map[string][]int{} // positions in s.related
	for i, c := range s.related {
		for _, w := range c.who {
			byHuman[w.Human] = append(byHuman[w.Human], i)
		}
	}
	known := map[string][]exposure{}
	for _, w := range classes {
		var relevant []int
		for _, i := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(byHuman[w.Human], byHuman[""])))) {
			if slices.ContainsFunc(s.related[i].who, func(class Who) bool { return class.Includes(w) }) {
				relevant = append(relevant, s.related[i].op)
			}
		}
		if len(relevant) > exhaustive {
			complete, relevant = false, relevant[:min(len(relevant), maxRelevant)]
		}
		key := s.likeness(w, relevant)
		if _, ok := known[key]; !ok {
			known[key] = s.examine(w, relevant)
		}
		for _, e := range known[key] {
			s.note(w, e)
		}
	}
	return complete
}

// likeness is a key on which two classes agree only if they pass through the same states.
func (s *search) likeness(w Who, relevant []int) string {
	sub := w.Subject()
	key := fmt.Sprint(relevant)
	for _, side := range []*side{s.before, s.after} {
		key += "/" + side.server.Standing(&sub, side.now)
		if side.host != nil {
			key += fmt.Sprint(side.host.TeamsOf(&sub))
		}
	}
	if slices.ContainsFunc(relevant, func(i int) bool { return s.ops[i].Ref.Kind == policy.KindTeam }) {
		key += fmt.Sprint(w) // a grant may need the old team and its own new value
	}
	return key
}

// exposure is one target that one order of two writes lays open.
type exposure struct {
	opens, closes int
	target        string
	effect        policy.Effect
}

// states lists the sets of n writes to try, as bit masks.
func states(n int, sooner func(a, b int) bool) (masks []uint64) {
	if n <= exhaustive+2 {
		for mask := range uint64(1) << n {
			masks = append(masks, mask)
		}
	}
	for i := 0; i < n && n > exhaustive+2; i++ {
		first, allBut := uint64(1)<<i, uint64(1)<<n-1-1<<i
		for j := range n {
			if sooner(j, i) {
				first |= 1 << j
			} else if sooner(i, j) {
				allBut &^= 1 << j
			}
		}
		masks = append(masks, first, allBut)
	}
	return slices.DeleteFunc(masks, func(mask uint64) bool {
		for a := range n {
			for b := range n {
				if mask&(1<<b) != 0 && mask&(1<<a) == 0 && sooner(a, b) {
					return true
				}
			}
		}
		return mask == 0 || bits.OnesCount64(mask) == n
	})
}

func (s *search) examine(w Who, relevant []int) (exposed []exposure) {
	sub, was, is := w.Subject(), *s.before.of(w), *s.after.of(w)
	type stateKey struct {
		mask  uint64
		phase int
	}
	servers := map[stateKey]*policy.ServerPolicy{}
	var shared []uint64 // the states of a target with no override to write
	for t, target := range s.targets {
		writes := relevant
		if target.Tool != nil {
			writes = slices.Concat(relevant, s.overrides[target.Name])
		}
		if len(writes) < 2 {
			continue
		}
		sooner := func(a, b int) bool {
			x, y := s.ops[writes[a]], s.ops[writes[b]]
			return x.Ref == y.Ref && x.Object == nil && y.Object != nil || s.precedes(writes[a], writes[b])
		}
		// opened returns the reach in a state, if it is more than either policy gives.
		opened := func(mask uint64) Reach {
			key := stateKey{mask & (1<<len(relevant) - 1), bits.OnesCount64(mask >> len(relevant))}
			if servers[key] == nil {
				servers[key] = s.state(relevant, key.mask, min(key.phase, len(s.bases)-1))
			}
			if r := ReachOf(servers[key], sub, target, s.after.now); r.Exceeds(was[t]) && r.Exceeds(is[t]) {
				return r
			}
			return Reach{}
		}
		masks := shared
		if len(writes) > len(relevant) {
			masks = states(len(writes), sooner)
		} else if shared == nil {
			shared = states(len(writes), sooner)
			masks = shared
		}
		for _, mask := range masks {
			if r := opened(mask); r.Allowed() {
				e := exposure{writes[pivot(mask, len(writes), true, opened)], writes[pivot(mask, len(writes), false, opened)], target.Name, r.Effect}
				if !slices.Contains(exposed, e) && s.isCritical(mask, e, writes, opened, masks) {
					exposed = append(exposed, e)
				}
			}
		}
	}
	return exposed
}

// isCritical keeps a state's explanation if its two writes each make the
// difference on their own, or if no state has a better one.
func (s *search) isCritical(mask uint64, e exposure, writes []int, opened func(uint64) Reach, masks []uint64) bool {
	flips := func(m uint64, i int) bool { return !opened(m ^ 1<<i).Allowed() }
	if flips(mask, slices.Index(writes, e.opens)) && flips(mask, slices.Index(writes, e.closes)) {
		return true
	}
	return !slices.ContainsFunc(masks, func(m uint64) bool {
		return opened(m).Allowed() && flips(m, pivot(m, len(writes), true, opened)) && flips(m, pivot(m, len(writes), false, opened))
	})
}

// pivot picks, among the writes that are applied or else among those that are
// not, one whose reversal closes the opening. Failing that, it picks any.
func pivot(mask uint64, n int, applied bool, opened func(uint64) Reach) (choice int) {
	for i := range n {
		if (mask&(1<<i) != 0) == applied {
			if choice = i; !opened(mask ^ 1<<i).Allowed() {
				break
			}
		}
	}
	return choice
}

func (s *search) state(relevant []int, mask uint64, phase int) *policy.ServerPolicy {
	var ops []Op
	for i, op := range relevant {
		if mask&(1<<i) != 0 {
			ops = append(ops, s.ops[op])
		}
	}
	snapshot, _ := Apply(s.bases[phase], ops...)
	srv, _ := snapshot.Host(s.ref.Host()).Server(s.ref.Server())
	return &srv
}

func (s *search) note(w Who, e exposure) {
	i := slices.IndexFunc(s.found, func(h Hazard) bool { return h.Opens == e.opens && h.Closes == e.closes })
	if i < 0 {
		i, s.found = len(s.found), append(s.found, Hazard{Server: s.ref, Opens: e.opens, Closes: e.closes})
	}
	h := &s.found[i]
	if n := len(h.Who); n == 0 || !h.Who[n-1].Includes(w) {
		h.Who = append(h.Who, w)
	}
	if !slices.Contains(h.Targets, e.target) {
		h.Targets = append(h.Targets, e.target)
	}
	if e.effect.Danger() > h.Effect.Danger() {
		h.Effect = e.effect
	}
}
