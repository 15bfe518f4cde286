package main

import (
	"context"
	"fmt"
)

// largeResults is the experiment that passes ever larger results through a proxy.
type largeResults struct {
	// sizes rise, since a peak of memory never falls.
	sizes []int
}

// callsPerSize is how often each result is asked for, one call at a time.
const callsPerSize = 3

func (largeResults) check(o *options) error { return findDaemon(o) }

func (e largeResults) run(ctx context.Context, b *bench) error {
	heading := []string{"peer", "reply"}
	for _, size := range e.sizes {
		heading = append(heading, fmt.Sprintf("peak after %d MiB", size>>20))
	}
	rows := [][]string{append(heading, "growth")}
	var worst int64
	for _, p := range b.chosen(baselinePeer, daemonPeer) {
		for _, f := range []form{asJSON, asEvent, asEventIDLast} {
			var peaks []int64
			if err := b.onStage(func(st *stage) (err error) {
				peaks, err = e.peaks(ctx, st, p, f)
				return err
			}); err != nil {
				return fmt.Errorf("%s, %s: %w", p.name, f, err)
			}
			row, growth := []string{p.name, string(f)}, peaks[len(peaks)-1]-peaks[0]
			for _, peak := range peaks {
				row = append(row, mebibytes(peak))
			}
			rows = append(rows, append(row, mebibytes(growth)))
			if p.name == daemonPeer {
				worst = max(worst, growth)
			}
		}
	}
	printTable(b.out, rows)
	fmt.Fprintf(b.out, "\nEach row is a new process, and each result came whole %d times.\n", callsPerSize)
	b.record(verdict{goal: largeGoal, figure: float64(worst), text: fmt.Sprintf("%s, from %d to %d MiB", mebibytes(worst), e.sizes[0]>>20, e.sizes[len(e.sizes)-1]>>20)})
	return nil
}

func (e largeResults) peaks(ctx context.Context, st *stage, p peer, f form) (peaks []int64, err error) {
	t, err := st.startPeer(ctx, p, shortPath)
	if err != nil {
		return nil, err
	}
	// Small calls first grow the heap to its working size, which is no cost of a large result.
	loads := []*load{newLoad(smallCall, 4, t)}
	if err := loads[0].run(ctx, st.round/2); err != nil {
		return nil, err
	}
	for _, size := range e.sizes {
		l := newLoad(largeCall(size, f), 1, t)
		loads = append(loads, l)
		for range callsPerSize {
			if err := st.upstream.sees(ctx, func() error { return l.run(ctx, 0) }, l); err != nil {
				return nil, fmt.Errorf("%d MiB: %w", size>>20, err)
			}
		}
		used, err := t.usage()
		if err != nil {
			return nil, err
		}
		peaks = append(peaks, used.peak)
	}
	return peaks, t.checkAudit(ctx, loads...)
}
