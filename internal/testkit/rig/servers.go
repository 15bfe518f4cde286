package rig

import (
	"context"
	"path/filepath"
)

// AnyPort is the address that makes a server choose a free port on loopback.
const AnyPort = "127.0.0.1:0"

// Daemon is a running "mcpgate serve".
type Daemon struct {
	*Process
	GatewayURL, AdminURL string
}

// DataDir is the data directory of the rig's daemon.
func (r *Rig) DataDir() string { return filepath.Join(r.Dir, "data") }

// StartDaemon starts the daemon, which runs until it is stopped, and points the
// rig's CLI and provider at it.
func (r *Rig) StartDaemon(ctx context.Context, listen, adminListen string, flags ...string) (*Daemon, error) {
	args := append([]string{"serve", "--listen", listen, "--admin-listen", adminListen, "--data-dir", r.DataDir()}, flags...)
	p, urls, err := r.startServer(ctx, `"msg":"listening","gateway":"([^"]+)","admin":"([^"]+)"`, "mcpgate", args...)
	if err != nil {
		return nil, err
	}
	r.Setenv("MCPGATE_ENDPOINT", urls[1])
	return &Daemon{Process: p, GatewayURL: urls[0], AdminURL: urls[1]}, nil
}

// SampleServer is a running examples/sample-server.
type SampleServer struct {
	*Process
	URL string
}

// StartSampleServer starts the sample server, which runs until it is stopped.
func (r *Rig) StartSampleServer(ctx context.Context, listen string) (*SampleServer, error) {
	p, urls, err := r.startServer(ctx, `listening at (\S+)\n`, "sample-server", "-listen", listen)
	if err != nil {
		return nil, err
	}
	return &SampleServer{Process: p, URL: urls[0]}, nil
}

// startServer learns a server's addresses from the line that announces them. To
// probe a port instead could reach some other program that holds it.
func (r *Rig) startServer(ctx context.Context, announcement, program string, args ...string) (*Process, []string, error) {
	p, err := Start(r.Command(context.WithoutCancel(ctx), r.Program(program), args...))
	if err != nil {
		return nil, nil, err
	}
	urls, err := p.Await(ctx, announcement)
	if err != nil {
		_ = p.Stop() // err says why it did not start
		return nil, nil, err
	}
	return p, urls, nil
}
