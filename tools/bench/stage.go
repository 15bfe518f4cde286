package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	anyPort      = "127.0.0.1:0"
	startTimeout = 30 * time.Second
	stopTimeout  = 5 * time.Second
)

// stage holds the files and processes of one measurement.
type stage struct {
	*bench
	dir       string
	processes []*process
}

// process is a running server.
type process struct {
	*os.Process
	done chan struct{}
}

// onStage runs work, and then clears away all that it started.
func (b *bench) onStage(work func(*stage) error) error {
	dir, err := os.MkdirTemp("", "mcpgate-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	st := &stage{bench: b, dir: dir}
	defer func() {
		for _, p := range slices.Backward(st.processes) {
			p.stop()
		}
	}()
	return work(st)
}

// stop asks first, so that nginx takes its worker along.
func (p *process) stop() {
	_ = p.Signal(syscall.SIGTERM) // it may have ended already
	select {
	case <-p.done:
	case <-time.After(stopTimeout):
		_ = p.Kill()
		<-p.done
	}
}

// start runs a server without the user's mcpgate settings, waits until it has
// printed a match of ready, and returns the text of that match's groups.
func (st *stage) start(ctx context.Context, ready *regexp.Regexp, env []string, program string, args ...string) (*process, []string, error) {
	log, err := os.CreateTemp(st.dir, "*.log")
	if err != nil {
		return nil, nil, err
	}
	defer log.Close()
	cmd := exec.Command(program, args...)
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "MCPGATE_") }), env...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return nil, nil, err
	}
	p := &process{Process: cmd.Process, done: make(chan struct{})}
	st.processes = append(st.processes, p)
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	go func() {
		_ = cmd.Wait() // an early end shows in the log, or as a failed call
		cancel()
		close(p.done)
	}()

	for {
		gaveUp := ctx.Err() != nil
		text, err := os.ReadFile(log.Name())
		if err != nil {
			return nil, nil, err
		}
		if match := ready.FindStringSubmatch(string(text)); match != nil {
			return p, match[1:], nil
		}
		if gaveUp {
			return nil, nil, fmt.Errorf("%s did not start:\n%s", program, text)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// freePort is for servers that cannot choose a port and say which.
func freePort() (string, error) {
	socket, err := net.Listen("tcp", anyPort)
	if err != nil {
		return "", err
	}
	defer socket.Close()
	_, port, err := net.SplitHostPort(socket.Addr().String())
	return port, err
}

// programDirs are searched after PATH: where Debian keeps servers, and where
// "make setup" puts nginx, as seen from the checkout, from tools and from here.
var programDirs = []string{"/usr/sbin", ".cache/bin", "../.cache/bin", "../../.cache/bin"}

func findProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	for _, dir := range programDirs {
		if err != nil {
			path, err = exec.LookPath(filepath.Join(dir, name))
		}
	}
	return path, err
}

// pause sleeps, unless the run is interrupted.
func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(length):
		return nil
	}
}

// eventually tries until there is no error, and otherwise returns the last.
func eventually(ctx context.Context, timeout, interval time.Duration, try func() error) error {
	for end := time.Now().Add(timeout); ; {
		if err := try(); err == nil || time.Now().After(end) || pause(ctx, interval) != nil {
			return err
		}
	}
}
