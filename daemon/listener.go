package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"
)

const maxHeaderBytes = 64 << 10

// listener is one of the daemon's two HTTP servers.
type listener struct {
	name   string
	secure bool
	socket net.Listener
	server *http.Server
}

// listen binds an address. flag is the one that set it.
func (d *Daemon) listen(name, flag, addr, certFile, keyFile string, handler http.Handler) (*listener, error) {
	server := &http.Server{
		Handler:        handler,
		ReadTimeout:    d.cfg.ReadTimeout,
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       slog.NewLogLogger(d.log.With("listener", name).Handler(), slog.LevelWarn),
	}
	if certFile != "" {
		cert := &certificate{certFile: certFile, keyFile: keyFile, log: d.log}
		if err := cert.load(); err != nil {
			return nil, fmt.Errorf("the TLS certificate of the %s: %w", name, err)
		}
		server.TLSConfig = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: cert.get}
	}
	bound, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("the %s cannot listen: %w; pass another %s", name, err, flag)
	}
	d.closers = append(d.closers, func() error { _ = bound.Close(); return nil }) // a shutdown has closed it already
	if tcp, ok := bound.Addr().(*net.TCPAddr); ok && !tcp.IP.IsLoopback() && certFile == "" {
		d.log.Warn("listening beyond this machine without TLS: tokens travel in clear unless a proxy in front adds it", "listener", name)
	}
	return &listener{name: name, secure: certFile != "", socket: bound, server: server}, nil
}

func (l *listener) url() string {
	if l.secure {
		return "https://" + l.socket.Addr().String()
	}
	return "http://" + l.socket.Addr().String()
}

func (l *listener) serve() (err error) {
	if l.secure {
		err = l.server.ServeTLS(l.socket, "", "")
	} else {
		err = l.server.Serve(l.socket)
	}
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return fmt.Errorf("the %s stopped: %w", l.name, err)
}

// shutDown stops accepting requests, and reports whether those under way ended in time.
func (l *listener) shutDown(timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return !errors.Is(l.server.Shutdown(ctx), context.DeadlineExceeded)
}

// abort closes every connection.
func (l *listener) abort() { _ = l.server.Close() }
