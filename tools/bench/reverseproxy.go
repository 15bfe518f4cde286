package main

import (
	"context"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
)

func startReverseProxy(ctx context.Context, st *stage, path string) (*target, error) {
	p, origin, err := st.startRole(ctx, "reverse-proxy", anyPort, string(st.upstream))
	if err != nil {
		return nil, err
	}
	return &target{url: origin + path, pid: p.Pid}, nil
}

// newReverseProxy pools both connections and copy buffers. With the library's
// defaults it would be a much easier baseline to match.
func newReverseProxy(args []string) (http.Handler, error) {
	upstream, err := url.Parse(args[0])
	proxy := &httputil.ReverseProxy{
		Rewrite:    func(r *httputil.ProxyRequest) { r.SetURL(upstream) },
		Transport:  &http.Transport{MaxIdleConnsPerHost: 1024, DisableCompression: true},
		BufferPool: new(bufferPool),
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Otherwise the server closes the request's body once the reply begins. A
		// transport that has yet to read its EOF then cuts a long reply short.
		_ = http.NewResponseController(w).EnableFullDuplex() // HTTP/1.1 supports it
		proxy.ServeHTTP(w, r)
	}), err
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
