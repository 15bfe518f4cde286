package access_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestMain(m *testing.M) {
	at.Seed()
	os.Exit(m.Run())
}

var servers = []model.Ref{at.Server}

func termsOf(r access.Reach) at.Terms { return at.Terms{Trust: r.Trust, Gate: r.Gate} }

// everyCall visits each subject with each target.
func everyCall(visit func(access.Who, access.Target)) {
	for _, who := range at.Everyone() {
		for _, target := range at.Targets() {
			visit(who, target)
		}
	}
}

func TestDiffEqualsBruteForce(t *testing.T) {
	seen, gates := map[access.Direction]bool{}, map[[2]policy.Gate]bool{}
	rapid.Check(t, func(t *rapid.T) {
		before, after, _ := at.Change(t, at.Pick(t, 1, 2, 4, 100))
		diff := access.Compare(before, after, servers, at.Catalogue, at.Now)
		if len(diff.Doubts) > 0 {
			t.Fatalf("doubts: %+v", diff.Doubts)
		}
		for _, row := range diff.Rows {
			seen[row.Direction] = true
			for _, m := range row.Moves {
				from, to := at.TermsOf(before, row.Who, *m.Target), at.TermsOf(after, row.Who, *m.Target)
				gates[[2]policy.Gate{from.Gate, to.Gate}] = true
				if from == to || termsOf(*m.From) != from || termsOf(*m.To) != to || row.Direction.Widens() != to.Easier(from) ||
					(row.Direction == access.Gained) != (from.Trust == "") || (row.Direction == access.Lost) != (to.Trust == "") {
					t.Fatalf("%s %s %s, but it goes from %v to %v", row.Who, row.Direction, m.Name, from, to)
				}
			}
		}
		everyCall(func(who access.Who, target access.Target) {
			from, to := at.TermsOf(before, who, target), at.TermsOf(after, who, target)
			named := who.Human != "" && who == access.NewWho(who.Human, "")
			covers := func(row access.Row) bool {
				return (row.Who == who || !named && row.Who.Includes(who)) && row.Direction.Widens() == to.Easier(from) &&
					slices.ContainsFunc(row.Moves, func(m access.Move) bool {
						return m.Name == target.Name && (to.Easier(from) && !to.Easier(termsOf(*m.To)) || from.Easier(to) && !from.Easier(termsOf(*m.From)))
					})
			}
			if from != to && !slices.ContainsFunc(diff.Rows, covers) {
				t.Fatalf("no row says that %s goes from %v to %v on %s", who, from, to, target.Name)
			}
		})
	})
	if len(seen) != len(access.Directions) || len(gates) < 7 {
		t.Errorf("the generator showed only %v and %v", seen, gates)
	}
}

func TestDiffOfResourcesAndPromptsEqualsBruteForce(t *testing.T) {
	overlaps := 0
	rapid.Check(t, func(t *rapid.T) {
		before, after, _ := at.ChangeWithItems(t, at.Pick(t, 1, 2, 4, 100))
		rows := access.Compare(before, after, servers, at.Catalogue, at.Now).Rows
		for _, row := range rows {
			for _, m := range row.Moves {
				if from, to := at.TermsOf(before, row.Who, *m.Target), at.TermsOf(after, row.Who, *m.Target); from == to || row.Direction.Widens() != to.Easier(from) {
					t.Fatalf("%s %s %s, but it goes from %v to %v", row.Who, row.Direction, m.Name, from, to)
				}
				if strings.Contains(m.Name, " & ") {
					overlaps++
				}
			}
		}
		for _, who := range at.Everyone() {
			for _, item := range at.Items() {
				from, to := at.TermsOf(before, who, item), at.TermsOf(after, who, item)
				method, _, _ := strings.Cut(item.Name, " ")
				standsFor := func(m access.Move) bool {
					return m.Name == mcp.MethodReadResource || strings.HasPrefix(m.Name, method+" ") && model.Match(m.Item(), item.Item())
				}
				if from != to && !slices.ContainsFunc(rows, func(row access.Row) bool {
					return row.Who.Includes(who) && row.Direction.Widens() == to.Easier(from) && slices.ContainsFunc(row.Moves, standsFor)
				}) {
					t.Fatalf("no row says that %s goes from %v to %v on %s", who, from, to, item.Name)
				}
			}
		}
	})
	if overlaps == 0 {
		t.Error("the generator showed no overlap")
	}
}

func TestUnknownToolsAreNeverNoChange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		before, after, _ := at.Change(t, at.Pick(t, 1, 2))
		doubts := access.Compare(before, after, servers, func(model.Ref) []*classify.Tool { return nil }, at.Now).Doubts
		everyCall(func(who access.Who, target access.Target) {
			from, to := at.TermsOf(before, who, target), at.TermsOf(after, who, target)
			if from != to && (len(doubts) != 1 || to.Easier(from) && !doubts[0].MayWiden) {
				t.Fatalf("%s goes from %v to %v on %s, but the doubts are %+v", who, from, to, target.Name, doubts)
			}
		})
	})
}

// drawOrder draws a partial order in which an object is deleted before it is created again.
func drawOrder(t *rapid.T, ops []model.Op) (sooner []uint) {
	sooner = make([]uint, len(ops))
	for b := range ops {
		for a := range b {
			if ops[a].Ref == ops[b].Ref || at.Pick(t, false, false, false, false, true) {
				sooner[b] |= 1<<a | sooner[a]
			}
		}
	}
	return sooner
}

func TestHazardsEqualBruteForce(t *testing.T) {
	type opening struct {
		state  uint
		who    access.Who
		target string
	}
	total := 0
	rapid.Check(t, func(t *rapid.T) {
		before, after, ops := at.Change(t, at.Pick(t, 4, 3, 2))
		sooner := drawOrder(t, ops)
		states := map[uint]*policy.Snapshot{}
		for state := range uint(1) << len(ops) {
			var applied []model.Op
			needs := state
			for i, op := range ops {
				if state&(1<<i) != 0 {
					applied, needs = append(applied, op), needs|sooner[i]
				}
			}
			if needs == state {
				states[state], _ = access.Apply(before, applied...)
			}
		}
		var open []opening
		everyCall(func(who access.Who, target access.Target) {
			from, to := at.TermsOf(before, who, target), at.TermsOf(after, who, target)
			for state, s := range states {
				if now := at.TermsOf(s, who, target); now.Easier(from) && now.Easier(to) {
					open = append(open, opening{state, who, target.Name})
				}
			}
		})
		hazards, partial := access.Hazards(before, after, ops, func(a, b int) bool { return sooner[b]&(1<<a) != 0 }, at.Catalogue, at.Now)
		if total += len(hazards); len(partial) > 0 {
			t.Fatal("it gave up")
		}
		for _, o := range open {
			if !slices.ContainsFunc(hazards, func(h access.Hazard) bool {
				return slices.Contains(h.Targets, o.target) && slices.ContainsFunc(h.Who, func(w access.Who) bool { return w.Includes(o.who) })
			}) {
				t.Fatalf("missed: %s can call %s in state %b of %v; found %+v", o.who, o.target, o.state, ops, hazards)
			}
		}
		for _, h := range hazards {
			for _, who := range h.Who {
				for _, target := range h.Targets {
					if !slices.ContainsFunc(open, func(o opening) bool {
						return o.who == who && o.target == target && o.state&(1<<h.Opens) != 0 && o.state&(1<<h.Closes) == 0
					}) {
						t.Fatalf("invented: %s on %s in %+v of %v", who, target, h, ops)
					}
				}
			}
		}
	})
	if total == 0 {
		t.Error("the generator showed no hazard")
	}
}

func TestViolationsEqualBruteForce(t *testing.T) {
	total := 0
	rapid.Check(t, func(t *rapid.T) {
		before, after, _ := at.Change(t, at.Pick(t, 1, 3, 100))
		breaks := func(s *policy.Snapshot, name string, who access.Who, target access.Target) bool {
			for _, other := range s.Host("acme").Invariants() {
				if other.Name != name {
					s = s.Without(other.Ref())
				}
			}
			return at.Decide(s, who, target, model.High).Reason == policy.InvariantViolated
		}
		found := access.Violations(before, after, servers, at.Catalogue, at.Now)
		total += len(found)
		for _, v := range found {
			if !breaks(after, v.Invariant.Name, v.Who, v.Target) || breaks(before, v.Invariant.Name, v.Who, v.Target) {
				t.Fatalf("invented: %s", v)
			}
		}
		for _, v := range after.Host("acme").Invariants() {
			if slices.ContainsFunc(found, func(f access.Violation) bool { return f.Invariant == v }) {
				continue
			}
			// Where a wider class broke it already, the change is not to blame.
			for _, target := range at.Targets() {
				var was, is bool
				for _, who := range at.Everyone() {
					if n := len(who.Groups()); n == 0 || n == 1 && who.Human == "" {
						was, is = was || breaks(before, v.Name, who, target), is || breaks(after, v.Name, who, target)
					}
				}
				if is && !was {
					t.Fatalf("missed: %s on %s", v.Name, target.Name)
				}
			}
		}
	})
	if total == 0 {
		t.Error("the generator broke no invariant")
	}
}

func TestHoldersAndHoldingsEqualBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, _, _ := at.Change(t, 0)
		check := func(holdings []access.Holding, asked func(access.Who, access.Target) bool) {
			for _, h := range holdings {
				if least := at.TermsOf(s, h.Who, h.Target); least.Trust == "" || least != termsOf(h.Reach) {
					t.Fatalf("%s needs %v for %s, not %v", h.Who, least, h.Target.Name, h.Trust)
				}
			}
			everyCall(func(who access.Who, target access.Target) {
				if least := at.TermsOf(s, who, target); least.Trust != "" && asked(who, target) && !slices.ContainsFunc(holdings, func(h access.Holding) bool {
					return h.Target.Name == target.Name && h.Who.Includes(who) && !least.Easier(termsOf(h.Reach))
				}) {
					t.Fatalf("missed: %s can call %s", who, target.Name)
				}
			})
		}
		one, person := at.Pick(t, at.Targets()...), at.Pick(t, at.Everyone()...)
		check(access.Holders(s, at.Server, one, at.Now), func(_ access.Who, target access.Target) bool { return target == one })
		check(access.Holdings(s, at.Server, person, at.Tools, at.Now), func(who access.Who, _ access.Target) bool {
			return person.Includes(who) && who == access.NewWho(person.Human, who.Agent, person.Groups()...)
		})
	})
}
