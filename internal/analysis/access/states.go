package access

import (
	"maps"
	"math/bits"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	// exhaustive is how many writes about one subject are tried in every combination.
	exhaustive = 8
	// maxRelevant is how many are tried at all: each as the first, and each as the last.
	maxRelevant = 60
	// maxEffort bounds the search of a whole plan to about a second. Looking at
	// one class of subjects costs 1.
	maxEffort = 50000
)

// states builds the policies that a server passes through. A state is a bit
// mask over a short list of writes, with a tool's overrides last.
type states struct {
	server   model.Ref
	ops      []model.Op
	precedes func(a, b int) bool
	// overrides holds each tool's writes: at most a deletion, then a creation or update.
	overrides map[string][]int
	// phases are the start with no override written, with the first of each, and with both.
	phases []*policy.Snapshot
	// built holds each policy by the one before it, and the write between them.
	built map[transition]*policy.Snapshot
	// spent is the effort so far; see [maxEffort].
	spent int
}

type transition struct {
	from  *policy.Snapshot
	write int
}

func newStates(server model.Ref, ops []model.Op, l lifespan, precedes func(a, b int) bool) *states {
	s := &states{server: server, ops: ops, precedes: precedes, overrides: map[string][]int{}, phases: []*policy.Snapshot{l.start}, built: map[transition]*policy.Snapshot{}}
	for _, i := range l.writes {
		if ref := ops[i].Ref; ref.Kind == model.KindToolOverride {
			tool := ref.Names()[2]
			s.overrides[tool] = append(s.overrides[tool], i)
			if ops[i].Object == nil {
				slices.Reverse(s.overrides[tool])
			}
		}
	}
	for phase := range 2 {
		var next []model.Op
		for writes := range maps.Values(s.overrides) {
			if phase < len(writes) {
				next = append(next, ops[writes[phase]])
			}
		}
		if next != nil {
			snapshot, _ := Apply(s.phases[phase], next...)
			s.phases = append(s.phases, snapshot)
		}
	}
	return s
}

// servers returns a function that builds the server's policy in each state of some writes.
func (s *states) servers(writes []int) func(state uint64) *policy.ServerPolicy {
	known := map[uint64]*policy.ServerPolicy{}
	return func(state uint64) *policy.ServerPolicy {
		if known[state] != nil {
			return known[state]
		}
		snapshot := s.phases[min(bits.OnesCount64(state>>len(writes)), len(s.phases)-1)]
		for _, deletions := range []bool{true, false} {
			// The host's objects come last in a plan, and are the ones that subjects share.
			for i, write := range slices.Backward(writes) {
				if t := (transition{snapshot, write}); state&(1<<i) != 0 && (s.ops[write].Object == nil) == deletions {
					if s.built[t] == nil {
						s.built[t], _ = Apply(snapshot, s.ops[write])
						s.spent += effortOf(s.ops[write])
					}
					snapshot = s.built[t]
				}
			}
		}
		srv, _ := snapshot.Host(s.server.Host()).Server(s.server.Server())
		known[state] = &srv
		return &srv
	}
}

func effortOf(op model.Op) int {
	if team, ok := op.Object.(*model.Team); ok {
		return 4 + 2*len(team.Members)
	}
	return 4
}

// possible lists the states between the first write and the last that the order allows.
func (s *states) possible(writes []int) (all []uint64) {
	n := len(writes)
	full, sooner, later := uint64(1)<<n-1, make([]uint64, n), make([]uint64, n)
	for a, first := range writes {
		for b, second := range writes {
			if x, y := &s.ops[first], &s.ops[second]; x.Ref == y.Ref && x.Object == nil && y.Object != nil || x.Ref != y.Ref && s.precedes(first, second) {
				sooner[b], later[a] = sooner[b]|1<<a, later[a]|1<<b
			}
		}
	}
	if n <= exhaustive+2 {
		for state := range full {
			all = append(all, state)
		}
	} else {
		for i := range n {
			all = append(all, 1<<i|sooner[i], full&^(1<<i|later[i]))
		}
	}
	return slices.DeleteFunc(all, func(state uint64) bool {
		for i := range n {
			if state&(1<<i) != 0 && sooner[i]&^state != 0 {
				return true
			}
		}
		return state == 0 || state == full
	})
}

// causes explains the open states of n writes, each by one write that is made
// and one that is not. It prefers those that each make the difference alone.
func causes(possible []uint64, n int, isOpen func(uint64) bool) (found [][2]int) {
	best := 0
	for _, state := range possible {
		explained := func(c [2]int) bool { return state&(1<<c[0]) != 0 && state&(1<<c[1]) == 0 }
		if best == 2 && slices.ContainsFunc(found, explained) || !isOpen(state) {
			continue
		}
		var cause, decisive [2]int
		for i := range n {
			if side := 1 - state>>i&1; decisive[side] == 0 {
				cause[side] = i
				if !isOpen(state ^ 1<<i) {
					decisive[side] = 1
				}
			}
		}
		score := decisive[0] + decisive[1]
		if score > best {
			best, found = score, nil
		}
		if score == best && !slices.ContainsFunc(found, explained) {
			found = append(found, cause)
		}
	}
	return found
}
