package scale

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var decisionShapes = []shape{people, ownTerms, spread, oneTeam}

// traffic is a policy, and calls that it allows.
type traffic struct {
	snapshot *policy.Snapshot
	calls    []call
}

type call struct{ server, human, agent string }

func compile(t testing.TB, s shape, n int) *policy.Snapshot {
	b := new(policy.Snapshot).Edit()
	for _, obj := range s.objects(n, "https://mcp.example.com") {
		must(t, b.Put(policy.Entry{Object: obj}))
	}
	return b.Snapshot()
}

// drawCalls has the holders of some of the n grants call in random order.
func drawCalls(s shape, n, holders, count int) (calls []call) {
	random := rand.New(rand.NewPCG(1, 2))
	active := random.Perm(n)[:min(holders, n)]
	var texts []string
	for range count {
		g := s.grantAt(active[random.IntN(len(active))], n)
		human, agent := holder(g)
		texts = append(texts, g.Server, human, agent)
	}
	// Side by side in memory, so that reading the calls costs the same with any policy.
	texts = strings.Split(strings.Join(texts, " "), " ")
	for ; len(texts) > 0; texts = texts[3:] {
		calls = append(calls, call{texts[0], texts[1], texts[2]})
	}
	return calls
}

var getIssue = classify.NewTool(classify.Definition{Name: "get_issue"})

// decide finds the host and the server of each call, and decides it.
func (tr traffic) decide(t testing.TB) {
	now := time.Now()
	for _, c := range tr.calls {
		srv, _ := tr.snapshot.Host("acme").Server(c.server)
		req := policy.Request{Subject: policy.Subject{Human: c.human, Agent: c.agent, Trust: model.High}, Method: mcp.MethodCallTool, Tool: getIssue, Now: now}
		if d := srv.CheckGrants(&req); !d.Allowed {
			t.Fatalf("%v: %s", c, d.Reason)
		}
	}
}

func TestADecisionAllocatesNothing(t *testing.T) {
	for _, s := range decisionShapes {
		tr := traffic{compile(t, s, 2000), drawCalls(s, 2000, 2000, 2000)}
		if n := testing.AllocsPerRun(3, func() { tr.decide(t) }); n != 0 {
			t.Errorf("%s: %v allocations in %d decisions", s.name, n, len(tr.calls))
		}
	}
}

// BenchmarkDecision compares 100,000 grants with 100. The calls come from the
// holders of 100 of the grants, of 1,000, or of all.
func BenchmarkDecision(b *testing.B) {
	const few, many, calls, rounds = 100, 100000, 200000, 7
	for _, s := range decisionShapes {
		b.Run(s.name, func(b *testing.B) {
			small, large := traffic{compile(b, s, few), drawCalls(s, few, few, calls)}, traffic{snapshot: compile(b, s, many)}
			for _, holders := range []int{few, 1000, many} {
				b.Run(fmt.Sprint(holders, "-callers"), func(b *testing.B) {
					large.calls = drawCalls(s, many, holders, calls)
					runtime.GC()
					var took [2][]float64
					for b.Loop() {
						for range rounds {
							for side, tr := range []traffic{small, large} {
								took[side] = append(took[side], float64(threadTime(b, func() { tr.decide(b) }))/calls)
							}
						}
					}
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(median(took[0]), "ns@100")
					b.ReportMetric(median(took[1]), "ns@100k")
					b.ReportMetric(median(took[1])/median(took[0]), "ratio")
					b.ReportMetric(testing.AllocsPerRun(1, func() { large.decide(b) })/calls, "allocs/decision")
				})
			}
		})
	}
}

// threadTime is the CPU time that fn takes, which other programs do not lengthen.
func threadTime(t testing.TB, fn func()) time.Duration {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var from, to unix.Timespec
	must(t, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &from))
	fn()
	must(t, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &to))
	return time.Duration(to.Nano() - from.Nano())
}
