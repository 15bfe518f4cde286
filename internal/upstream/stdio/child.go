package stdio

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// stopGrace is what a program gets after its input ends, and again after SIGTERM.
const stopGrace = 2 * time.Second

var errPin = errors.New("it does not match the sha256 in the --commands file")

// child is a running program, with all that it has started.
type child struct {
	pid                   int
	stdin, stdout, stderr *os.File
	processGroup          processGroup
	// exited is closed once status is set.
	exited chan struct{}
	status string
}

func (c Command) prepare(secrets map[string]model.Secret) *exec.Cmd {
	cmd := &exec.Cmd{
		Path: c.Program, Args: append([]string{c.Program}, c.Args...),
		Dir: cmp.Or(c.Directory, filepath.VolumeName(c.Program)+string(filepath.Separator)),
		Env: []string{}, // nil would mean the daemon's
	}
	for name, value := range c.Env {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	for name, value := range secrets {
		cmd.Env = append(cmd.Env, name+"="+string(value))
	}
	return cmd
}

func checkPin(program io.Reader, want string) error {
	hash := sha256.New()
	if _, err := io.Copy(hash, program); err != nil {
		return err
	}
	if got := hex.EncodeToString(hash.Sum(nil)); !strings.EqualFold(got, want) {
		return fmt.Errorf("%w, but has %s", errPin, got)
	}
	return nil
}

func startChild(command Command, secrets map[string]model.Secret, w *reaper) (*child, error) {
	cmd, unchanged := command.prepare(secrets), func() bool { return true }
	if command.SHA256 != nil {
		var program *os.File
		var err error
		program, unchanged, err = openPinned(cmd)
		if err != nil {
			return nil, err
		}
		defer program.Close()
		if err := checkPin(program, *command.SHA256); err != nil {
			return nil, err
		}
		// An interpreter may read a script from this very descriptor.
		if _, err := program.Seek(0, io.SeekStart); err != nil {
			return nil, err
		}
	}

	// Files, so that waiting for the program does not wait for whoever else holds its pipes.
	c := &child{exited: make(chan struct{})}
	var in, out, diag *os.File
	var errs [3]error
	in, c.stdin, errs[0] = os.Pipe()
	c.stdout, out, errs[1] = os.Pipe()
	c.stderr, diag, errs[2] = os.Pipe()
	defer closeAll(in, out, diag)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = in, out, diag
	err := errors.Join(errs[:]...)
	if err == nil {
		started := make(chan error)
		go c.run(cmd, w, unchanged, started)
		err = <-started
	}
	if err != nil {
		c.closePipes()
		return nil, err
	}
	return c, nil
}

func (c *child) run(cmd *exec.Cmd, w *reaper, unchanged func() bool, started chan<- error) {
	// Linux signals a child when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// A pinned program is checked on both sides of its start.
	err := errPin
	if unchanged() {
		c.processGroup, err = w.start(cmd)
	}
	if err == nil && !unchanged() {
		c.processGroup.kill()
		_ = cmd.Wait()
		c.processGroup.release()
		err = errPin
	}
	if err != nil {
		started <- err
		return
	}
	c.pid = cmd.Process.Pid
	started <- nil
	_ = cmd.Wait() // the state says more
	c.processGroup.kill()
	c.processGroup.release()
	c.status = cmd.ProcessState.String()
	close(c.exited)
}

// stop ends the program as MCP prescribes, and waits for it.
func (c *child) stop() {
	for _, step := range []func(){func() { go closeAll(c.stdin) }, c.processGroup.terminate, c.processGroup.kill} {
		step()
		select {
		case <-c.exited:
			return
		case <-time.After(stopGrace):
		}
	}
	<-c.exited
}

// closePipes does not wait, since on Windows closing a pipe waits for its reader.
func (c *child) closePipes() { go closeAll(c.stdin, c.stdout, c.stderr) }

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}
