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

// wardenName is the name under which the daemon's own program acts as the warden.
const wardenName = "mcpgate-warden"

// The hook is here so that every program with a [Pool] has it.
func init() {
	if len(os.Args) == 1 && os.Args[0] == wardenName {
		keepWatch(os.Stdin)
		os.Exit(0)
	}
}

// keepWatch reads process groups, negated once they have ended, and kills the
// rest when its input ends. That happens however the daemon dies.
func keepWatch(input io.Reader) {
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

// warden ends the programs of a daemon that was killed. Its process starts with the first of them.
type warden struct {
	mu     sync.Mutex
	input  io.WriteCloser
	groups map[int]bool
}

// shield keeps what the daemon holds from its children. Go's own descriptors
// close on exec, but not those that the daemon was started with.
func shield() error {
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

// summon starts the warden's process, unless it runs.
func (w *warden) summon() error {
	if w.input != nil {
		return nil
	}
	self, err := ownProgram()
	if err != nil {
		return err
	}
	cmd := &exec.Cmd{Path: self, Args: []string{wardenName}, Env: []string{}, Dir: "/", SysProcAttr: &syscall.SysProcAttr{Setsid: true}}
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return fmt.Errorf("cannot start %s: %w", wardenName, err)
	}
	w.input = input
	for group := range w.groups {
		w.tell(group)
	}
	go func() {
		_ = cmd.Wait()
		time.Sleep(time.Second) // one that cannot live must not be started in a tight loop
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.input = nil; len(w.groups) > 0 {
			_ = w.summon() // or the next start reports why not
		}
	}()
	return nil
}

// tell may fail: the next warden is told everything.
func (w *warden) tell(group int) {
	if w.input != nil {
		_, _ = fmt.Fprintln(w.input, group)
	}
}

func (w *warden) start(cmd *exec.Cmd) (family, error) {
	w.mu.Lock()
	err := w.summon()
	w.mu.Unlock()
	if cmd.SysProcAttr = childAttributes(); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return family{}, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.groups == nil {
		w.groups = map[int]bool{}
	}
	w.groups[cmd.Process.Pid] = true
	w.tell(cmd.Process.Pid)
	return family{w, cmd.Process.Pid}, nil
}

func (w *warden) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.input != nil {
		_ = w.input.Close()
	}
}

// family is a program's process group.
type family struct {
	warden *warden
	group  int
}

func (f family) terminate() { f.signal(syscall.SIGTERM) }
func (f family) kill()      { f.signal(syscall.SIGKILL) }

// signal does nothing after release, when the number may be another's.
func (f family) signal(sig syscall.Signal) {
	f.warden.mu.Lock()
	defer f.warden.mu.Unlock()
	if f.warden.groups[f.group] {
		_ = syscall.Kill(-f.group, sig)
	}
}

func (f family) release() {
	f.warden.mu.Lock()
	defer f.warden.mu.Unlock()
	delete(f.warden.groups, f.group)
	f.warden.tell(-f.group)
}
