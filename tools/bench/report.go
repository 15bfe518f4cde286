package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

func printResults(b *bench, all results) {
	rows := [][]string{{"peer", "CPU per call", "ratio (range)", "calls/s", "p50", "p99", "peak memory"}}
	baseline := all.of(baselinePeer)
	for _, r := range all {
		var cpu, ratio, memory string
		if r.target.pid != 0 {
			cpu, memory = fmt.Sprintf("%.1f µs", median(r.each(round.cpuMicros))), mebibytes(r.peak)
			if baseline != nil {
				ratio = spread(r.cpuRatios(baseline))
			}
		}
		latencies := r.latencyMillis()
		rows = append(rows, []string{
			r.target.name, cpu, ratio, fmt.Sprintf("%.0f", median(r.each(round.throughput))),
			fmt.Sprintf("%.2f ms", median(latencies)), fmt.Sprintf("%.2f ms", quantile(latencies, 0.99)), memory,
		})
	}
	printTable(b.out, rows)
	fmt.Fprintf(b.out, "\nMedians of %d × %s. CPU and memory are the proxy's own.\n", b.rounds, b.round)
	for _, r := range all {
		switch t := r.target; {
		case t.daemon != nil:
			fmt.Fprintf(b.out, "All %d calls through %s got their result, reached the upstream once, and were audited.\n", r.sent.Load(), t.name)
			if r.call.method == methodList {
				fmt.Fprintf(b.out, "Each list had exactly the %d permitted tools, of %d KiB in all.\n", len(permittedTools()), len(toolList(permittedTools()))>>10)
			}
		case t.foreign && r.call.method == methodList:
			fmt.Fprintf(b.out, "%s may have listed the tools from a cache.\n", t.name)
		}
		if r.target.foreign && r.target.pid != 0 {
			fmt.Fprintf(b.out, "The peak memory of %s is that since it started.\n", r.target.name)
		}
	}
}

// printTable writes Markdown that also reads well as it is. The first row is the heading.
func printTable(w io.Writer, rows [][]string) {
	rule := make([]string, len(rows[0]))
	for i := range rule {
		width := 3
		for _, row := range rows {
			width = max(width, utf8.RuneCountInString(row[i]))
		}
		rule[i] = strings.Repeat("-", width)
	}
	for _, row := range slices.Insert(rows, 1, rule) {
		for i, cell := range row {
			fmt.Fprintf(w, "| %-*s ", len(rule[i]), cell)
		}
		fmt.Fprintln(w, "|")
	}
}

func mebibytes(n int64) string { return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20)) }
func kibibytes(n int64) string { return fmt.Sprintf("%.1f KiB", float64(n)/(1<<10)) }

// spread shows the median of some ratios, and their range if there are several.
func spread(values []float64) string {
	if slices.Min(values) == slices.Max(values) {
		return fmt.Sprintf("%.2f", values[0])
	}
	return fmt.Sprintf("%.2f (%.2f to %.2f)", median(values), slices.Min(values), slices.Max(values))
}

func median(values []float64) float64 { return quantile(values, 0.5) }

// quantile interpolates between the two nearest values. It sorts values.
func quantile(values []float64, q float64) float64 {
	slices.Sort(values)
	rank := q * float64(len(values)-1)
	below := int(rank)
	above := min(below+1, len(values)-1)
	return values[below] + (rank-float64(below))*(values[above]-values[below])
}
