package main

import (
	"context"
	"fmt"
	"io"
	"time"
)

// The sizes at which the targets are set.
const (
	targetStreams = 5000
	targetSoak    = 10 * time.Minute
)

// goal is one of the daemon's targets.
type goal struct {
	measure, target string
	met             func(figure float64) bool
}

func atMost(limit float64) func(float64) bool { return func(n float64) bool { return n <= limit } }
func under(limit float64) func(float64) bool  { return func(n float64) bool { return n < limit } }

var (
	cpuGoal       = &goal{"CPU per small call, 32 connections", "at most 1.00 times " + baselinePeer, atMost(1)}
	redisCPUGoal  = &goal{"the same with Redis", "at most 1.10 times embedded", atMost(1.1)}
	redisTripGoal = &goal{"Redis commands per call, beyond idle", "under 0.01", under(0.01)}
	memoryGoal    = &goal{"peak memory, 32 connections", "under 40 MiB", under(40 << 20)}
	streamGoal    = &goal{"memory per idle stream", "under 64 KiB, at 5000", under(64 << 10)}
	soakGoal      = &goal{"growth of memory in a soak", "at most 5%, in 10m", atMost(0.05)}
	largeGoal     = &goal{"growth of peak memory with a result's size", "under 8 MiB", under(8 << 20)}
	binaryGoal    = &goal{"the daemon's binary, stripped", "under 35 MB", under(35e6)}

	goals = []*goal{cpuGoal, redisCPUGoal, redisTripGoal, memoryGoal, streamGoal, soakGoal, largeGoal, binaryGoal}
)

// verdict is a figure for a goal, and how it is shown.
type verdict struct {
	goal   *goal
	figure float64
	text   string
	// partial is set if the run was smaller than the goal asks, so that it neither meets nor misses it.
	partial bool
}

func (b *bench) record(v verdict) { b.verdicts = append(b.verdicts, v) }

func judgeSmallCall(_ context.Context, b *bench, all results) error {
	daemon, baseline := all.of(daemonPeer), all.of(baselinePeer)
	if daemon == nil {
		return nil
	}
	b.record(verdict{goal: memoryGoal, figure: float64(daemon.peak), text: mebibytes(daemon.peak)})
	if baseline != nil {
		ratios := daemon.cpuRatios(baseline)
		b.record(verdict{goal: cpuGoal, figure: median(ratios), text: spread(ratios)})
	}
	return nil
}

func printVerdicts(w io.Writer, verdicts []verdict) (missed int) {
	rows := [][]string{{"measure", "figure", "target", "verdict"}}
	for _, g := range goals {
		figure, word := "", "not measured"
		for _, v := range verdicts {
			switch {
			case v.goal != g:
			case v.partial:
				figure, word = v.text, "too small a run"
			case g.met(v.figure):
				figure, word = v.text, "met"
			default:
				figure, word = v.text, "MISSED"
				missed++
			}
		}
		rows = append(rows, []string{g.measure, figure, g.target, word})
	}
	fmt.Fprint(w, "\n## Targets\n\n")
	printTable(w, rows)
	return missed
}
