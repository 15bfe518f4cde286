package main

import (
	"context"
	"log"
	"net"
	"net/http"
	"os"
	"regexp"
)

// roleVariable makes this program one of the benchmark's servers.
const roleVariable = "BENCH_ROLE"

var roles = map[string]func(args []string) (http.Handler, error){
	"upstream":      newUpstream,
	"reverse-proxy": newReverseProxy,
}

var roleReady = regexp.MustCompile(`listening at (\S+)\n`)

// playRole returns only if this process was not started by [stage.startRole].
func playRole() {
	newHandler, ok := roles[os.Getenv(roleVariable)]
	if !ok {
		return
	}
	handler, err := newHandler(os.Args[2:])
	if err != nil {
		log.Fatal(err)
	}
	socket, err := net.Listen("tcp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("listening at http://%s", socket.Addr())
	log.Fatal(http.Serve(socket, handler))
}

// startRole starts this program again as a server, and returns its origin.
func (st *stage) startRole(ctx context.Context, role, address string, args ...string) (*process, string, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, "", err
	}
	p, urls, err := st.start(ctx, roleReady, []string{roleVariable + "=" + role}, self, append([]string{address}, args...)...)
	if err != nil {
		return nil, "", err
	}
	return p, urls[0], nil
}
