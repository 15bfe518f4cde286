//go:build unix

package audit

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/verify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var benchRecords = flag.Int("records", 200000, "how many records BenchmarkQueries writes first")

// call is one of 1000 people using one of 50 tools. Sessions change as the log goes on.
func call(rng *rand.Rand, n int) Record {
	human, tool := rng.IntN(1000), rng.IntN(50)
	r := Record{
		Event: Call, Host: "acme", Server: fmt.Sprint("server", tool%10), Method: "tools/call", Tool: fmt.Sprint("tool_", tool),
		Human: fmt.Sprintf("person%d@example.com", human), Agent: fmt.Sprint("agent", human%20), Session: fmt.Sprintf("%013d%013d", human, n/500000),
		Decision: Allow, Reason: policy.Granted, Grant: "engineers", Effect: model.Read, RequiredTrust: model.Low, EffectiveTrust: model.High,
		ConsentedTrust: model.High, PolicyVersion: "42", RequestHash: fmt.Sprintf("sha256:%064x", rng.Uint64()), TraceID: fmt.Sprintf("%032x", rng.Uint64()),
	}
	if human > 0 && rng.IntN(50) == 0 {
		r.Decision, r.Reason = Deny, policy.TrustTooLow
	}
	return r
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// reportCPU adds a figure that other work on the machine does not change.
func reportCPU(b *testing.B, before time.Duration) {
	b.ReportMetric(float64(cpuTime()-before)/float64(b.N), "cpu-ns/op")
}

func BenchmarkWrite(b *testing.B) {
	l, r := open(b, Config{}), call(rand.New(rand.NewPCG(1, 1)), 0)
	b.ReportAllocs()
	defer reportCPU(b, cpuTime())
	for b.Loop() {
		must(b, l.Write(&r))
	}
}

func BenchmarkQueries(b *testing.B) {
	l, rng := open(b, Config{}), rand.New(rand.NewPCG(1, 1))
	var early Record
	for n := range *benchRecords {
		r := call(rng, n)
		if must(b, l.Write(&r)); n == *benchRecords/100 {
			early = r
		}
	}
	must(b, l.Close())
	started := cpuTime()
	_, err := l.Maintain(b.Context())
	must(b, err)
	b.Logf("indexing took %s of CPU; a file has %d bytes, and its index %d", cpuTime()-started, sizeOf(l.dir.Records(1)), sizeOf(l.dir.Index(1)))

	last(b, l, Filter{}, 1) // indexes the file that is being written

	for _, tc := range []struct {
		name   string
		filter Filter
	}{
		{"newest", Filter{}},
		{"time", Filter{Since: early.Time.Add(-time.Second), Until: early.Time}},
		{"human", Filter{Human: early.Human}},
		{"agent", Filter{Agent: early.Agent}},
		{"server+decision", Filter{Server: early.Server, Decision: Deny}},
		{"human+tool", Filter{Human: early.Human, Tool: early.Tool}},
		{"no_match", Filter{Human: "person0@example.com", Decision: Deny}},
		{"decision_id", Filter{DecisionID: early.DecisionID}},
		{"trace_id", Filter{TraceID: early.TraceID}},
	} {
		b.Run(tc.name, func(b *testing.B) {
			defer reportCPU(b, cpuTime())
			for b.Loop() {
				if found, _, err := l.Last(b.Context(), tc.filter, 1000); err != nil || (len(found) == 0) != (tc.name == "no_match") {
					b.Fatalf("%d records, %v", len(found), err)
				}
			}
		})
	}
	b.Run("usage", func(b *testing.B) {
		defer reportCPU(b, cpuTime())
		for b.Loop() {
			groups, err := l.Count(b.Context(), Filter{Event: Call}, func(string) string { return "" }, 500000)
			must(b, err)
			total := 0
			for _, n := range groups {
				total += n
			}
			if total != *benchRecords {
				b.Fatalf("counted %d", total)
			}
		}
	})
	b.Run("verify", func(b *testing.B) {
		defer reportCPU(b, cpuTime())
		for b.Loop() {
			reports, err := verify.Log(b.Context(), l.dir, verify.Options{Keys: chain.Keys{l.signer.newest().Key}})
			if must(b, err); len(reports[0].Faults) > 0 || reports[0].Signed != uint64(*benchRecords) {
				b.Fatalf("got %+v", reports)
			}
		}
	})
}
