package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
)

// peer is one way to reach the upstream.
type peer struct {
	name string
	// find, if it is set, says how to get a program that the peer needs and lacks.
	find func(*options) error
	// start puts the peer in front of one of the upstream's paths.
	start func(ctx context.Context, st *stage, path string) (*target, error)
}

// The peers that the targets compare.
const (
	baselinePeer = "reverseproxy"
	daemonPeer   = "mcpgate"
)

var peers = []peer{
	{"direct", nil, startDirect},
	{baselinePeer, nil, startReverseProxy},
	{"nginx", findNginx, startNginx},
	{daemonPeer, findDaemon, startDaemon},
}

// target is a peer that is ready for load.
type target struct {
	name, url string
	// header goes with every request.
	header http.Header
	// pid is the process to measure, with its descendants, or 0.
	pid int
	// daemon is set for mcpgate.
	daemon *daemon
	// foreign is set for a gateway that the user runs, which may put toolPrefix before the names of tools.
	foreign    bool
	toolPrefix string
}

// chosen returns the built-in peers that the user wants: all, or those among some names.
func (o *options) chosen(among ...string) []peer {
	return slices.DeleteFunc(slices.Clone(peers), func(p peer) bool {
		return !slices.Contains(o.peers, p.name) || among != nil && !slices.Contains(among, p.name)
	})
}

func findAll(o *options, peers []peer) error {
	for _, p := range peers {
		if p.find == nil {
			continue
		}
		if err := p.find(o); err != nil {
			return err
		}
	}
	return nil
}

func (st *stage) startPeer(ctx context.Context, p peer, path string) (*target, error) {
	t, err := p.start(ctx, st, path)
	if err != nil {
		return nil, fmt.Errorf("starting %s: %w", p.name, err)
	}
	t.name = p.name
	if t.pid != 0 {
		st.trace("%s has pid %d", t.name, t.pid)
	}
	return t, nil
}

func startDirect(_ context.Context, st *stage, path string) (*target, error) {
	return &target{url: string(st.upstream) + path}, nil
}
