package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	anyPort      = "127.0.0.1:0"
	startTimeout = 30 * time.Second
)

// stage holds the files and processes of one scenario.
type stage struct {
	dir string
	// daemon is the path of its binary, and upstream the origin of the MCP server.
	daemon, upstream string
	processes        []*process
}

// process is a running server.
type process struct {
	*os.Process
	done chan struct{}
}

func newStage(ctx context.Context, daemon string) (st *stage, err error) {
	st = &stage{daemon: daemon}
	if st.dir, err = os.MkdirTemp("", "mcpgate-bench-"); err != nil {
		return nil, err
	}
	if _, st.upstream, err = st.startRole(ctx, "upstream"); err != nil {
		st.close()
		return nil, err
	}
	return st, nil
}

func (st *stage) close() {
	for _, p := range st.processes {
		_ = p.Kill() // it may have ended already
		<-p.done
	}
	_ = os.RemoveAll(st.dir)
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
