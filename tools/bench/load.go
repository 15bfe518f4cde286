package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// load calls one target in a closed loop: each connection sends its next call
// when the last is answered. The connections stay open between rounds.
type load struct {
	scenario scenario
	target   *target
	client   *http.Client
	header   http.Header
	// sent counts the calls, and gives each its id.
	sent atomic.Int64
}

func newLoad(s scenario, t *target) *load {
	l := &load{
		scenario: s,
		target:   t,
		client:   &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: s.connections, MaxConnsPerHost: s.connections, DisableCompression: true}},
		header: http.Header{
			"Content-Type":         {"application/json"},
			"Accept":               {"application/json, text/event-stream"},
			"Mcp-Protocol-Version": {revision},
		},
	}
	if t.token != "" {
		l.header.Set("Authorization", "Bearer "+t.token)
	}
	return l
}

// stallTimeout is how long after a round its last calls may take.
const stallTimeout = 30 * time.Second

// run calls for a while, and returns the latency of every call. It stops at the
// first wrong reply.
func (l *load) run(ctx context.Context, length time.Duration) ([]time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, length+stallTimeout)
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	end := time.Now().Add(length)
	latencies := make([][]time.Duration, l.scenario.connections)
	var workers sync.WaitGroup
	for i := range latencies {
		workers.Go(func() {
			var reply bytes.Buffer
			for start := time.Now(); start.Before(end); start = time.Now() {
				if err := l.call(ctx, &reply); err != nil {
					fail(err)
					return
				}
				latencies[i] = append(latencies[i], time.Since(start))
			}
		})
	}
	workers.Wait()
	return slices.Concat(latencies...), context.Cause(ctx)
}

// call makes one call, whose reply must be the upstream's result under the same id.
func (l *load) call(ctx context.Context, reply *bytes.Buffer) error {
	id := l.sent.Add(1)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, l.target.url, bytes.NewReader(l.scenario.request(id)))
	if err != nil {
		return err
	}
	req.Header = l.header
	resp, err := l.client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	reply.Reset()
	if _, err := reply.ReadFrom(resp.Body); err != nil {
		return err
	}
	want := `{"jsonrpc":"2.0","id":` + strconv.FormatInt(id, 10) + `,"result":` + toolResult + `}`
	if resp.StatusCode != http.StatusOK || reply.String() != want {
		return fmt.Errorf("call %d got %s and not its result: %.300s", id, resp.Status, reply)
	}
	return nil
}
