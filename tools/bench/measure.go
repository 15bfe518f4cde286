package main

import (
	"context"
	"fmt"
	"time"
)

// round is one peer's turn.
type round struct {
	latencies    []time.Duration
	elapsed, cpu time.Duration
}

// result is all that was measured of one peer.
type result struct {
	peer   string
	load   *load
	rounds []round
	memory int64
}

// measure runs a scenario against every peer.
func measure(ctx context.Context, s scenario, opts options) ([]*result, error) {
	st, err := newStage(ctx, opts.daemon)
	if err != nil {
		return nil, err
	}
	defer st.close()

	var results []*result
	for _, p := range peers {
		t, err := p.start(ctx, st)
		if err != nil {
			return nil, fmt.Errorf("starting %s: %w", p.name, err)
		}
		r := &result{peer: p.name, load: newLoad(s, t)}
		if _, err := r.play(ctx, st, opts.round/4); err != nil {
			return nil, fmt.Errorf("warming up %s: %w", r.peer, err)
		}
		results = append(results, r)
	}
	for n := range opts.rounds {
		for i := range results {
			r := results[(n+i)%len(results)] // another peer goes first each time
			played, err := r.play(ctx, st, opts.round)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", r.peer, err)
			}
			r.rounds = append(r.rounds, played)
		}
	}
	for _, r := range results {
		if err := r.checkAudit(); err != nil {
			return nil, fmt.Errorf("%s: %w", r.peer, err)
		}
	}
	return results, nil
}

// play runs one round, in which the upstream must see each call exactly once.
func (r *result) play(ctx context.Context, st *stage, length time.Duration) (round, error) {
	callsBefore, before, err := r.counters(ctx, st)
	if err != nil {
		return round{}, err
	}
	start := time.Now()
	latencies, err := r.load.run(ctx, length)
	elapsed := time.Since(start)
	if err != nil {
		return round{}, err
	}
	callsAfter, after, err := r.counters(ctx, st)
	if err != nil {
		return round{}, err
	}
	if seen := callsAfter - callsBefore; seen == 0 || seen != int64(len(latencies)) {
		return round{}, fmt.Errorf("%d calls were answered, and the upstream saw %d", len(latencies), seen)
	}
	r.memory = max(r.memory, after.memory)
	return round{latencies: latencies, elapsed: elapsed, cpu: after.cpu - before.cpu}, nil
}

// counters reads the upstream's count of calls and the proxy's usage.
func (r *result) counters(ctx context.Context, st *stage) (int64, usage, error) {
	calls, err := upstreamCalls(ctx, st.upstream)
	if err != nil {
		return 0, usage{}, err
	}
	used, err := r.load.target.proxy.usage()
	return calls, used, err
}

func (r *result) checkAudit() error {
	if r.load.target.audited == nil {
		return nil
	}
	audited, err := r.load.target.audited()
	if sent := r.load.sent.Load(); err == nil && audited != sent {
		return fmt.Errorf("%d calls were allowed, and the audit log has %d", sent, audited)
	}
	return err
}
