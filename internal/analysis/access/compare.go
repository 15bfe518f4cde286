package access

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Direction is how access to one target changes.
type Direction string

// The directions. Eased and Tightened are for what can be called both before
// and after, but on other terms.
const (
	Gained    Direction = "gained"
	Eased     Direction = "eased"
	Tightened Direction = "tightened"
	Lost      Direction = "lost"
)

// Directions lists them, the riskiest first.
var Directions = []Direction{Gained, Eased, Tightened, Lost}

// Widens reports whether some call becomes allowed.
func (d Direction) Widens() bool { return d == Gained || d == Eased }

func direction(from, to Reach) Direction {
	switch {
	case to.Exceeds(from) && !from.Allowed():
		return Gained
	case to.Exceeds(from):
		return Eased
	case from.Exceeds(to) && !to.Allowed():
		return Lost
	case from.Exceeds(to):
		return Tightened
	}
	return ""
}

// Move is a change of access to one target.
type Move struct {
	*Target
	From, To *Reach
}

// Direction says which way the move goes.
func (m Move) Direction() Direction { return direction(*m.From, *m.To) }

// Effect is the more dangerous of the target's effects before and after, so
// that a change cannot hide a tool by reclassifying it.
func (m Move) Effect() model.Effect {
	if m.From.Effect.Danger() > m.To.Effect.Danger() {
		return m.From.Effect
	}
	return m.To.Effect
}

// Grant is the one that allows the call afterwards, or else did before.
func (m Move) Grant() string { return cmp.Or(m.To.Grant, m.From.Grant) }

// Row is what changes, in one direction, for one class of subjects on one
// server. A narrower class has a row only for what no wider one covers.
type Row struct {
	Server    model.Ref
	Who       Who
	Direction Direction
	// Moves has the most dangerous first. Rows may share it.
	Moves []Move
	// Team is the one through which the first move comes, if any.
	Team string
	// KeptBy lists some narrower classes that keep a part of what is lost.
	KeptBy []Who
}

// Doubt is a change whose effect cannot be worked out.
type Doubt struct {
	Server model.Ref
	// Affected is whom the change concerns, if the doubt is that the server's
	// tools are unknown. Otherwise there were too many classes to examine.
	Affected []Who
	// MayWiden is false only if the change can do nothing but take access away.
	MayWiden bool
}

// Diff is the difference between two policies.
type Diff struct {
	Rows   []Row
	Later  []LaterGain
	Doubts []Doubt
}

// maxWorkers bounds the servers that are compared at once, and so the memory.
const maxWorkers = 4

// Compare works out whose access to which of the servers changes.
func Compare(before, after *policy.Snapshot, servers []model.Ref, tools Catalogue, now time.Time) (diff Diff) {
	parts := make([]Diff, len(servers))
	slots := make(chan struct{}, min(runtime.GOMAXPROCS(0), maxWorkers))
	var workers sync.WaitGroup
	for i, ref := range servers {
		known := tools(ref)
		slots <- struct{}{}
		workers.Go(func() {
			parts[i] = newPair(before, after, ref, known, now).compare(known != nil)
			<-slots
		})
	}
	workers.Wait()
	rows := make([][]Row, len(parts))
	for i, part := range parts {
		rows[i], diff.Later, diff.Doubts = part.Rows, append(diff.Later, part.Later...), append(diff.Doubts, part.Doubts...)
	}
	diff.Rows = slices.Concat(rows...)
	return diff
}

func (p *pair) compare(toolsKnown bool) (diff Diff) {
	if !p.touched() {
		return diff
	}
	classes, complete := p.classes()
	diff.Rows = p.rows(classes)
	later, allTimes := p.later(diff.Rows)
	diff.Later = later
	if !toolsKnown {
		diff.Doubts = []Doubt{{p.ref, p.affected(), p.mayWiden}}
	} else if !complete || !allTimes {
		diff.Doubts = []Doubt{{p.ref, nil, p.mayWiden}}
	}
	return diff
}

func (p *pair) affected() []Who {
	if len(p.changed.all) == 0 || p.reclassified {
		return p.granted.sorted()
	}
	return p.changed.sorted()
}

// Few lists up to limit things in words: "a, b and 3 more".
func Few[T any](things []T, limit int) string {
	text := ""
	for i, thing := range things {
		switch {
		case i == limit && len(things) > limit+1:
			return fmt.Sprintf("%s and %d more", text, len(things)-limit)
		case i > 0 && i == len(things)-1:
			text += " and "
		case i > 0:
			text += ", "
		}
		text += fmt.Sprint(thing)
	}
	return text
}

// step is what one class can call, before and after.
type step [2]*reaches

func (p *pair) stepOf(w Who) step { return step{p.before.of(w), p.after.of(w)} }

func (p *pair) rows(classes []Who) (rows []Row) {
	known := map[string][][]Move{} // by the steps of a class and of those wider
	ids := map[step]uint64{}
	var steps []step
	for _, w := range classes {
		steps = append(steps[:0], p.stepOf(w))
		for _, wider := range w.wider() {
			steps = append(steps, p.stepOf(wider))
		}
		var id []byte
		for _, s := range steps {
			if ids[s] == 0 {
				ids[s] = uint64(len(ids) + 1)
			}
			id = binary.AppendUvarint(id, ids[s])
		}
		key := string(id)
		if known[key] == nil {
			known[key] = p.moves(steps[0], steps[1:])
		}
		for n, moves := range known[key] {
			if moves != nil {
				rows = append(rows, p.row(w, Directions[n], moves))
			}
		}
	}
	return rows
}

// moves returns, for each of [Directions], what changes for a class and for no wider one.
func (p *pair) moves(own step, wider []step) [][]Move {
	changed := make([]Direction, len(p.samples))
	for i := range changed {
		m := Move{nil, &(*own[0])[i], &(*own[1])[i]}
		d := m.Direction()
		implied := func(s step) bool {
			from, to := (*s[0])[i], (*s[1])[i]
			if d.Widens() {
				return direction(from, to) == d && !m.To.Exceeds(to)
			}
			return direction(from, to) == d && !m.From.Exceeds(from)
		}
		if d != "" && !slices.ContainsFunc(wider, implied) {
			changed[i] = d
		}
	}
	var room [128]Move
	moves := make([][]Move, len(Directions))
	for n, d := range Directions {
		if !slices.Contains(changed, d) {
			continue
		}
		list := room[:0]
		for i, sample := range p.sampleOf {
			if changed[sample] == d {
				list = append(list, Move{&p.targets[i], &(*own[0])[sample], &(*own[1])[sample]})
			}
		}
		moves[n] = slices.Clone(list)
		slices.SortStableFunc(moves[n], func(a, b Move) int { return cmp.Compare(b.Effect().Danger(), a.Effect().Danger()) })
	}
	return moves
}

func (p *pair) row(w Who, d Direction, moves []Move) Row {
	row := Row{Server: p.ref, Who: w, Direction: d, Moves: moves}
	source := p.after
	if d == Lost {
		source, row.KeptBy = p.before, p.keptBy(w, moves)
	}
	row.Team = source.teams[moves[0].Grant()]
	return row
}

// keptBy looks for ways around a loss: a named person who can still make the
// call through some agent or group.
func (p *pair) keptBy(w Who, lost []Move) (kept []Who) {
	if w.Human == "" || !p.after.server.Exists() {
		return nil
	}
	for _, other := range slices.Concat(p.granted.byHuman[w.Human], p.granted.byHuman[""]) {
		both, ok := w.join(other)
		if !ok || both == w || slices.Contains(kept, both) || len(kept) == 5 {
			continue
		}
		own, theirs := *p.after.of(w), *p.after.of(other)
		for i := range own {
			if theirs[i].Allowed() && !own[i].Allowed() && slices.ContainsFunc(lost, func(m Move) bool { return m.To == &own[i] }) &&
				ReachOf(&p.after.server, both.Subject(), p.samples[i], p.after.now).Allowed() {
				kept = append(kept, both)
				break
			}
		}
	}
	return kept
}
