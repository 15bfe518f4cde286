//go:build unix

package stdio

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// reaperName is the name under which the daemon's own program acts as the reaper.
// Operators see it in the list of processes.
const reaperName = "mcpgate-warden"

// The hook is here so that every program with a [Pool] has it.
func init() {
	if len(os.Args) == 1 && os.Args[0] == reaperName {
		runReaper(os.Stdin)
		os.Exit(0)
	}
}

// runReaper reads process groups, negated once they have ended, and kills the
// rest when its input ends. That happens however the daemon dies.
func runReaper(input io.Reader) {
	signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	groups := map[int]bool{}
	for lines := bufio.NewScanner(input); lines.Scan(); {
		if group, _ := strconv.Atoi(lines.Text()); group > 1 {
			groups[group] = true
		} else {
			delete(groups, -group)
		}
	}
	for group := range groups {
		_ = syscall.Kill(-group, syscall.SIGKILL)
	}
}

// reaper controls a helper process that ends the programs if the daemon is killed.
// That process starts with the first program.
type reaper struct {
	mu     sync.Mutex
	input  io.WriteCloser
	groups map[int]bool
}

// isolateDaemon keeps what the daemon holds from its children. Go's own descriptors
// close on exec, but not those that the daemon was started with.
func isolateDaemon() error {
	dir, err := os.Open("/dev/fd")
	if err != nil {
		return err
	}
	defer dir.Close()
	open, err := dir.Readdirnames(0) // not ReadDir, which may fail to stat an entry
	if err != nil {
		return err
	}
	for _, name := range open {
		if fd, _ := strconv.Atoi(name); fd > 2 {
			syscall.CloseOnExec(fd)
		}
	}
	return hideMemory()
}

// ensureRunning starts the reaper's process, unless it runs.
func (w *reaper) ensureRunning() error {
	if w.input != nil {
		return nil
	}
	self, err := ownProgram()
	if err != nil {
		return err
	}
	cmd := &exec.Cmd{Path: self, Args: []string{reaperName}, Env: []string{}, Dir: "/", SysProcAttr: &syscall.SysProcAttr{Setsid: true}}
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return fmt.Errorf("cannot start %s: %w", reaperName, err)
	}
	w.input = input
	for group := range w.groups {
		w.report(group)
	}
	go func() {
		_ = cmd.Wait()
		time.Sleep(time.Second) // one that cannot live must not be started in a tight loop
		w.mu.Lock()
		defer w.mu.Unlock()
		w.input = nil
		if len(w.groups) > 0 {
			_ = w.ensureRunning() // or the next start reports why not
		}
	}()
	return nil
}

// report sends a process group to the helper. It may fail: a new helper is sent them all.
func (w *reaper) report(group int) {
	if w.input != nil {
		_, _ = fmt.Fprintln(w.input, group)
	}
}

func (w *reaper) start(cmd *exec.Cmd) (processGroup, error) {
	w.mu.Lock()
	err := w.ensureRunning()
	w.mu.Unlock()
	cmd.SysProcAttr = childAttributes()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return processGroup{}, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.groups == nil {
		w.groups = map[int]bool{}
	}
	w.groups[cmd.Process.Pid] = true
	w.report(cmd.Process.Pid)
	return processGroup{w, cmd.Process.Pid}, nil
}

func (w *reaper) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.input != nil {
		_ = w.input.Close()
	}
}

// processGroup is a program's process group.
type processGroup struct {
	reaper *reaper
	group  int
}

func (f processGroup) terminate() { f.signal(syscall.SIGTERM) }
func (f processGroup) kill()      { f.signal(syscall.SIGKILL) }

// signal does nothing after release, when the number may be another's.
func (f processGroup) signal(sig syscall.Signal) {
	f.reaper.mu.Lock()
	defer f.reaper.mu.Unlock()
	if f.reaper.groups[f.group] {
		_ = syscall.Kill(-f.group, sig)
	}
}

func (f processGroup) release() {
	f.reaper.mu.Lock()
	defer f.reaper.mu.Unlock()
	delete(f.reaper.groups, f.group)
	f.reaper.report(-f.group)
}
