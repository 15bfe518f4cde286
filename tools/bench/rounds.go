package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"
)

// race is the experiment in which peers take turns under the same load.
type race struct {
	call        call
	connections int
	// variant is the daemon set up another way. Only the plain daemon and the baseline run beside it.
	variant *peer
	// judge, if it is set, looks further at the results while the peers still run.
	judge func(context.Context, *bench, results) error
}

// round is one peer's turn.
type round struct {
	latencies    []time.Duration
	elapsed, cpu time.Duration
	// redisCommands counts those that the peer's Redis ran meanwhile.
	redisCommands int64
}

// result is all that was measured of one peer.
type result struct {
	// cpu is what the proxy had used at the end of its last round.
	cpu time.Duration
	*load
	rounds []round
	peak   int64
}

type results []*result

// of returns nil for a peer that did not run.
func (all results) of(peer string) *result {
	if i := slices.IndexFunc(all, func(r *result) bool { return r.target.name == peer }); i >= 0 {
		return all[i]
	}
	return nil
}

func (r race) peers(o *options) []peer {
	if r.variant != nil {
		return append(o.chosen(baselinePeer, daemonPeer), *r.variant)
	}
	all := o.chosen()
	for _, f := range o.foreign {
		all = append(all, peer{name: f.name, start: func(context.Context, *stage, string) (*target, error) { return f.target() }})
	}
	return all
}

func (r race) check(o *options) error { return findAll(o, r.peers(o)) }

func (r race) run(ctx context.Context, b *bench) error {
	return b.onStage(func(st *stage) error {
		all, err := r.start(ctx, st)
		if err != nil {
			return err
		}
		for n := range b.rounds {
			for i := range all {
				next := all[(n+i)%len(all)] // another peer goes first each time
				played, err := next.play(ctx, b.upstream, b.round)
				if err != nil {
					return fmt.Errorf("%s: %w", next.target.name, err)
				}
				next.rounds = append(next.rounds, played)
				b.trace("round %d of %s: %.0f calls/s, %.1f µs of CPU each", n+1, next.target.name, played.throughput(), played.cpuMicros())
			}
		}
		for _, done := range all {
			if err := done.target.checkAudit(ctx, done.load); err != nil {
				return fmt.Errorf("%s: %w", done.target.name, err)
			}
		}
		printResults(b, all)
		if r.judge == nil {
			return nil
		}
		return r.judge(ctx, b, all)
	})
}

// start gives each scenario new processes, so that their peak memory is its own.
func (r race) start(ctx context.Context, st *stage) (all results, err error) {
	path := shortPath
	if r.call.method == methodList {
		path = fullPath
	}
	for _, p := range r.peers(st.options) {
		t, err := st.startPeer(ctx, p, path)
		if err != nil {
			return nil, err
		}
		next := &result{load: newLoad(r.call, r.connections, t)}
		if _, err := next.play(ctx, st.upstream, st.round/2); err != nil {
			return nil, fmt.Errorf("warming up %s: %w", p.name, err)
		}
		all = append(all, next)
	}
	return all, nil
}

// play runs one round. Its CPU time is all that the proxy has used since its last, so that
// work which is put off until the load has gone counts too.
func (r *result) play(ctx context.Context, u upstream, length time.Duration) (played round, err error) {
	callers, err := r.open(ctx)
	if err != nil {
		return played, err
	}
	defer hangUp(ctx, callers)
	err = u.sees(ctx, func() error {
		before, commandsBefore, err := r.counters(ctx)
		r.cpu = cmp.Or(r.cpu, before.cpu)
		if err != nil {
			return err
		}
		start := time.Now()
		played.latencies, err = r.drive(ctx, callers, length)
		if err != nil {
			return err
		}
		played.elapsed = time.Since(start)
		after, commandsAfter, err := r.counters(ctx)
		played.cpu, played.redisCommands, r.peak = after.cpu-r.cpu, commandsAfter-commandsBefore, max(r.peak, after.peak)
		r.cpu = after.cpu
		return err
	}, r.load)
	return played, err
}

func (r *result) counters(ctx context.Context) (used usage, redisCommands int64, err error) {
	used, err = r.target.usage()
	if d := r.target.daemon; err == nil && d != nil && d.redis != nil {
		redisCommands, err = d.redis.commands(ctx)
	}
	return used, redisCommands, err
}

func (r round) cpuMicros() float64  { return r.cpu.Seconds() * 1e6 / float64(len(r.latencies)) }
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
