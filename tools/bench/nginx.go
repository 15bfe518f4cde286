package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// nginxConfig takes the upstream's address and nginx's port. Its paths are all
// under the prefix, so it needs no privilege and leaves the system's nginx alone.
const nginxConfig = `
daemon off;
worker_processes 1;
pid nginx.pid;
lock_file nginx.lock;
error_log stderr notice;
events { worker_connections 512; }
http {
	access_log off;
	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	scgi_temp_path scgi;
	uwsgi_temp_path uwsgi;
	keepalive_requests 1000000000;
	upstream mcp {
		server %s;
		keepalive 128;
		keepalive_requests 1000000000;
	}
	server {
		listen 127.0.0.1:%s;
		location / {
			proxy_pass http://mcp;
			proxy_http_version 1.1;
			proxy_set_header Connection "";
			proxy_buffering off;
			proxy_buffer_size 32k;
			proxy_buffers 4 32k;
		}
	}
}
`

var nginxReady = regexp.MustCompile(`start worker process \d`)

func findNginx(*options) error {
	if _, err := findProgram("nginx"); err != nil {
		return errors.New("nginx is missing: run `make setup`, or leave it out with --peers direct,reverseproxy,mcpgate")
	}
	return nil
}

func startNginx(ctx context.Context, st *stage, path string) (*target, error) {
	program, err := findProgram("nginx")
	if err != nil {
		return nil, err
	}
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	config := filepath.Join(st.dir, "nginx.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, nginxConfig, strings.TrimPrefix(string(st.upstream), "http://"), port), 0o600); err != nil {
		return nil, err
	}
	p, _, err := st.start(ctx, nginxReady, nil, program, "-p", st.dir, "-c", config)
	if err != nil {
		return nil, err
	}
	return &target{url: "http://127.0.0.1:" + port + path, pid: p.Pid}, nil
}
