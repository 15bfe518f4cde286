package main

import (
	"fmt"
	"io"
	"runtime"
	"slices"
	"text/tabwriter"
	"time"
)

// The daemon's target.
const (
	maxCPURatio = 2.0
	maxMemory   = 50 << 20
)

func printHeading(w io.Writer, s scenario, opts options) {
	fmt.Fprintf(w, "\n%s: a %d-byte tools/call on %d connections, %d rounds of %s\n", s.name, s.requestBytes, s.connections, opts.rounds, opts.round)
	fmt.Fprintf(w, "%s %s/%s, %d CPUs shared by the load, the proxy and the upstream\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
}

func printResults(w io.Writer, results []*result) {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "PEER\tCPU/CALL\tCPU RATIO (RANGE)\tCALLS/S\tP50\tP99\tPEAK MEMORY")
	for _, r := range results {
		cpu, ratio, memory := "-", "-", "-"
		if r.load.target.proxy != nil {
			ratios := r.cpuRatios(find(results, baselinePeer))
			cpu = fmt.Sprintf("%.1f µs", quantile(r.each(round.cpuMicros), 0.5))
			ratio = fmt.Sprintf("%.2f (%.2f-%.2f)", quantile(ratios, 0.5), slices.Min(ratios), slices.Max(ratios))
			memory = mebibytes(r.memory)
		}
		latencies := r.latencyMillis()
		fmt.Fprintf(table, "%s\t%s\t%s\t%.0f\t%.2f ms\t%.2f ms\t%s\n", r.peer, cpu, ratio,
			quantile(r.each(round.throughput), 0.5), quantile(latencies, 0.5), quantile(latencies, 0.99), memory)
	}
	_ = table.Flush() // nobody reads the output any more
	fmt.Fprintln(w, "\nCPU is the proxy's own. It and CALLS/S are medians of the rounds.")
}

// printVerdict reports whether the daemon met its target.
func printVerdict(w io.Writer, results []*result) (met bool) {
	daemon := find(results, daemonPeer)
	ratio := quantile(daemon.cpuRatios(find(results, baselinePeer)), 0.5)
	met = ratio <= maxCPURatio && daemon.memory < maxMemory
	verdict := "MISSED"
	if met {
		verdict = "met"
	}
	fmt.Fprintf(w, "All %d calls through %s got their result, reached the upstream once, and were audited.\n", daemon.load.sent.Load(), daemonPeer)
	fmt.Fprintf(w, "Target %s: %.2f times the CPU of %s (at most %g), %s (under %s).\n",
		verdict, ratio, baselinePeer, maxCPURatio, mebibytes(daemon.memory), mebibytes(maxMemory))
	return met
}

func find(results []*result, peer string) *result {
	return results[slices.IndexFunc(results, func(r *result) bool { return r.peer == peer })]
}

func mebibytes(n int64) string { return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20)) }

func (r round) cpuMicros() float64  { return float64(r.cpu.Microseconds()) / float64(len(r.latencies)) }
func (r round) throughput() float64 { return float64(len(r.latencies)) / r.elapsed.Seconds() }

// each returns a figure of every round.
func (r *result) each(figure func(round) float64) (values []float64) {
	for _, played := range r.rounds {
		values = append(values, figure(played))
	}
	return values
}

// cpuRatios compares rounds that ran one after the other, under much the same noise.
func (r *result) cpuRatios(baseline *result) []float64 {
	ratios := r.each(round.cpuMicros)
	for i := range ratios {
		ratios[i] /= baseline.rounds[i].cpuMicros()
	}
	return ratios
}

func (r *result) latencyMillis() (values []float64) {
	for _, played := range r.rounds {
		for _, latency := range played.latencies {
			values = append(values, float64(latency)/float64(time.Millisecond))
		}
	}
	return values
}

// quantile interpolates between the two nearest values. It sorts values.
func quantile(values []float64, q float64) float64 {
	slices.Sort(values)
	rank := q * float64(len(values)-1)
	below := int(rank)
	above := min(below+1, len(values)-1)
	return values[below] + (rank-float64(below))*(values[above]-values[below])
}
