package main

import (
	"context"
	"fmt"
	"net/http"
)

// upstream is the origin of a running [mcpServer].
type upstream string

// counts is what the upstream has seen.
type counts struct {
	// Calls counts tool calls, and InSession those with a session id of the upstream's.
	Calls, InSession int64
	// Lists counts the load's lists, and Streams the streams that are open now.
	Lists, Streams int64
}

func startUpstream(ctx context.Context, st *stage, address string) (upstream, error) {
	_, origin, err := st.startRole(ctx, "upstream", address)
	if err != nil {
		return "", fmt.Errorf("starting the upstream (see --upstream-listen): %w", err)
	}
	return upstream(origin), nil
}

func (u upstream) counts(ctx context.Context) (counts, error) {
	return u.ask(ctx, http.MethodGet, "/counts")
}

// announce sends the [announcement] on every open stream.
func (u upstream) announce(ctx context.Context) (counts, error) {
	return u.ask(ctx, http.MethodPost, "/announce")
}

func (u upstream) ask(ctx context.Context, method, path string) (c counts, err error) {
	req, err := http.NewRequestWithContext(ctx, method, string(u)+path, nil)
	if err == nil {
		err = fetchJSON(req, &c)
	}
	return c, err
}

// sees runs work, during which the upstream must see each call of the loads exactly once.
func (u upstream) sees(ctx context.Context, work func() error, loads ...*load) error {
	before, err := u.counts(ctx)
	if err != nil {
		return err
	}
	sentBefore := sentBy(loads)
	if err := work(); err != nil {
		return err
	}
	after, err := u.counts(ctx)
	if err != nil {
		return err
	}
	sent := sentBy(loads)
	if want, seen := sent.Calls-sentBefore.Calls, after.Calls-before.Calls; seen != want {
		return fmt.Errorf("%d calls were due at the upstream, and it saw %d", want, seen)
	}
	if want, seen := sent.Lists-sentBefore.Lists, after.Lists-before.Lists; want > 0 && seen != want {
		return fmt.Errorf("%d lists were due at the upstream, and it saw %d", want, seen)
	}
	if want, seen := sent.InSession-sentBefore.InSession, after.InSession-before.InSession; seen < want {
		return fmt.Errorf("%d calls were made in a session, and the upstream saw its id on %d", want, seen)
	}
	return nil
}

// sentBy says what the upstream is to have seen of some loads. Another gateway
// may keep sessions to itself, and list tools from its cache.
func sentBy(loads []*load) (c counts) {
	for _, l := range loads {
		sent := l.sent.Load()
		if l.call.method == methodCall {
			c.Calls += sent
		} else if !l.target.foreign {
			c.Lists += sent
		}
		if !l.target.foreign && l.call.inSession {
			c.InSession += sent
		}
	}
	return c
}
