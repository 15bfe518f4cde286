package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// soak is the experiment that keeps one daemon busy, to see whether its memory grows.
//
// It goes in steps. Each has a new token, new connections, transport sessions
// and streams, and every kind of call at once, and ends with all the checks.
type soak struct{}

const (
	// soakPeriods is the number of rows: one a minute in a soak of ten.
	soakPeriods = 10
	soakStep    = 2 * time.Second
	soakStreams = 100
	// soakAuditSize bounds the disk. Records are counted long before they are removed.
	soakAuditSize = "512MiB"
)

func (soak) check(o *options) error {
	if o.soak == 0 {
		return errors.New("the soak needs its length, like --soak 10m")
	}
	return findDaemon(o)
}

func (soak) run(ctx context.Context, b *bench) error {
	return b.onStage(func(st *stage) error {
		t, err := st.startPeer(ctx, peer{name: daemonPeer, start: func(ctx context.Context, st *stage, path string) (*target, error) {
			return startDaemonWith(ctx, st, path, "MCPGATE_AUDIT_MAX_SIZE="+soakAuditSize)
		}}, fullPath)
		if err != nil {
			return err
		}
		loads := []*load{
			newLoad(smallCall, 14, t), newLoad(sessionCall, 8, t), newLoad(progressCall, 8, t),
			newLoad(mebibyteCall, 1, t), newLoad(listCall, 1, t),
		}
		rows := [][]string{{"until", "calls", "tokens", "median own memory", "highest"}}
		periods, length := make([][]float64, soakPeriods), b.soak/soakPeriods
		start, steps := time.Now(), 0
		for i := range periods {
			until := time.Duration(i+1) * length
			for len(periods[i]) == 0 || time.Since(start) < until {
				resident, err := takeSoakStep(ctx, b.upstream, t, loads, min(soakStep, length))
				if err != nil {
					return fmt.Errorf("after %s: %w", time.Since(start).Round(time.Second), err)
				}
				periods[i] = append(periods[i], float64(resident))
				steps++
			}
			middle := mebibytes(int64(median(periods[i])))
			rows = append(rows, []string{until.String(), fmt.Sprint(t.daemon.audit.allowed), fmt.Sprint(steps), middle, mebibytes(int64(slices.Max(periods[i])))})
			b.trace("%s into the soak: %s", until, middle)
		}
		printTable(b.out, rows)
		growth := soakGrowth(periods)
		fmt.Fprintf(b.out, "\nEvery call got its result, reached the upstream once, and was audited. %d streams were opened and closed.\n", steps*soakStreams)
		fmt.Fprintf(b.out, "From rows 2 to 4 to the last three, the median memory changed by %+.1f%%.\n", 100*growth)
		b.record(verdict{soakGoal, growth, fmt.Sprintf("%+.1f%%, in %s", 100*growth, b.soak), b.soak < targetSoak})
		return nil
	})
}

// takeSoakStep returns the daemon's resident memory at the end of the step's calls.
func takeSoakStep(ctx context.Context, u upstream, t *target, loads []*load, length time.Duration) (int64, error) {
	if err := t.renewToken(ctx); err != nil {
		return 0, err
	}
	var used usage
	err := u.sees(ctx, func() error {
		return withStreams(ctx, u, t, soakStreams, func() (err error) {
			failures := make([]error, len(loads))
			var running sync.WaitGroup
			for i, l := range loads {
				running.Go(func() { failures[i] = l.run(ctx, length) })
			}
			running.Wait()
			used, err = t.usage()
			return errors.Join(append(failures, err)...)
		})
	}, loads...)
	if err != nil {
		return 0, err
	}
	return used.resident, t.checkAudit(ctx, loads...)
}

// soakGrowth compares the last three periods with the three after the first,
// in which the daemon warms up.
func soakGrowth(periods [][]float64) float64 {
	return median(slices.Concat(periods[len(periods)-3:]...))/median(slices.Concat(periods[1:4]...)) - 1
}
