package main

import (
	"context"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
)

// peer is one way to reach the upstream.
type peer struct {
	name  string
	start func(context.Context, *stage) (*target, error)
}

// The peers that the target compares.
const (
	baselinePeer = "httputil.ReverseProxy"
	daemonPeer   = "mcpgate"
)

var peers = []peer{
	{"direct", startDirect},
	{baselinePeer, startReverseProxy},
	{daemonPeer, startDaemon},
}

// target is a peer that is ready for load.
type target struct {
	url, token string
	// proxy is the process to measure, if there is one.
	proxy *process
	// audited counts the allowed calls in the peer's audit log, if it has one.
	audited func() (int64, error)
}

func startDirect(_ context.Context, st *stage) (*target, error) {
	return &target{url: st.upstream + "/mcp"}, nil
}

func startReverseProxy(ctx context.Context, st *stage) (*target, error) {
	p, origin, err := st.startRole(ctx, "reverse-proxy", st.upstream)
	if err != nil {
		return nil, err
	}
	return &target{url: origin + "/mcp", proxy: p}, nil
}

// newReverseProxy pools both connections and copy buffers. With the library's
// defaults it would be a much easier baseline to match.
func newReverseProxy(args []string) (http.Handler, error) {
	upstream, err := url.Parse(args[0])
	return &httputil.ReverseProxy{
		Rewrite:    func(r *httputil.ProxyRequest) { r.SetURL(upstream) },
		Transport:  &http.Transport{MaxIdleConnsPerHost: 1024, DisableCompression: true},
		BufferPool: new(bufferPool),
	}, err
}

type (
	copyBuffer = [32 << 10]byte
	bufferPool struct{ pool sync.Pool }
)

func (p *bufferPool) Get() []byte {
	if buf, ok := p.pool.Get().(*copyBuffer); ok {
		return buf[:]
	}
	return new(copyBuffer)[:]
}

func (p *bufferPool) Put(buf []byte) { p.pool.Put((*copyBuffer)(buf)) }
