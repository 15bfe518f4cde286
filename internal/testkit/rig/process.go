package rig

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"
)

// awaitTimeout is how long a program gets to print what is awaited.
const awaitTimeout = time.Minute

// Process is a program that runs in the background.
type Process struct {
	cmd  *exec.Cmd
	log  transcript
	done chan struct{}
	err  error // set before done is closed
}

// Start starts a command, and collects the outputs that it has no writer for.
func Start(cmd *exec.Cmd) (*Process, error) {
	p := &Process{cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.log
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.log
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(p.done)
		if err := cmd.Wait(); err != nil {
			p.err = fmt.Errorf("%s: %w\n%s", describe(cmd), err, p.Log())
		}
	}()
	return p, nil
}

// Log returns what the program has printed so far.
func (p *Process) Log() string { return p.log.String() }

// Done is closed once the program has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Await waits until the program has printed a match of a regular expression,
// and returns the text of its groups.
func (p *Process) Await(ctx context.Context, pattern string) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, awaitTimeout)
	defer cancel()
	re := regexp.MustCompile(pattern)
	for ended := false; ; {
		if match := re.FindStringSubmatch(p.Log()); match != nil {
			return match[1:], nil
		}
		if ended {
			return nil, fmt.Errorf("%s ended early (%s):\n%s", describe(p.cmd), p.cmd.ProcessState, p.Log())
		}
		select {
		case <-p.done:
			ended = true
		case <-ctx.Done():
			return nil, fmt.Errorf("waiting for %s to print %s: %w\n%s", describe(p.cmd), pattern, ctx.Err(), p.Log())
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// PID is the program's process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal, unless the program has ended.
func (p *Process) Signal(sig syscall.Signal) { _ = p.cmd.Process.Signal(sig) }

// Wait waits for the program to end, and kills one that takes too long. It
// returns an error unless the exit status was 0.
func (p *Process) Wait() error {
	defer time.AfterFunc(stopTimeout, func() { p.Signal(syscall.SIGKILL) }).Stop()
	<-p.done
	return p.err
}

// Stop sends SIGTERM and returns the result of [Process.Wait].
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// transcript is text that can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
