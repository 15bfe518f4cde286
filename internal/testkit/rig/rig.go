// Package rig runs the real programs (the daemon, its CLI, and Terraform with
// the provider) apart from the user's own settings. The demo and the end-to-end
// tests are built on it.
package rig

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// stopTimeout is how long a program gets to end by itself before it is killed.
const stopTimeout = 30 * time.Second

// Rig is a scratch directory, and the environment of the programs that run in it.
type Rig struct {
	// Bin holds the built programs, and Dir all that they write. Both are absolute.
	Bin, Dir string

	env []string
}

// New returns a rig whose environment is this process's, less every setting of
// mcpgate and Terraform.
func New(bin, dir string) *Rig {
	r := &Rig{Bin: bin, Dir: dir, env: os.Environ()}
	r.Unsetenv("MCPGATE_", "TF_", "TERRAFORM_CONFIG=")
	r.Setenv("CHECKPOINT_DISABLE", "1") // or Terraform asks the network for its latest version
	return r
}

// Setenv sets a variable for the programs that start from now on.
func (r *Rig) Setenv(name, value string) {
	r.Unsetenv(name + "=")
	r.env = append(r.env, name+"="+value)
}

// Unsetenv removes the variables whose NAME=value starts with any of prefixes.
func (r *Rig) Unsetenv(prefixes ...string) {
	for _, prefix := range prefixes {
		r.env = slices.DeleteFunc(r.env, func(v string) bool { return strings.HasPrefix(v, prefix) })
	}
}

// Getenv returns the value that programs see for a variable.
func (r *Rig) Getenv(name string) string {
	for _, v := range r.env {
		if value, ok := strings.CutPrefix(v, name+"="); ok {
			return value
		}
	}
	return ""
}

// Program returns the path of a built program.
func (r *Rig) Program(name string) string { return filepath.Join(r.Bin, name) }

// Command prepares a program to run in the rig. It gets SIGTERM when ctx ends.
func (r *Rig) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = r.Dir, slices.Clone(r.env), endWithParent()
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = stopTimeout
	return cmd
}

// CLI runs a command of mcpgate, and returns its [Output].
func (r *Rig) CLI(ctx context.Context, args ...string) (string, error) {
	return Output(r.Command(ctx, r.Program("mcpgate"), args...))
}

// Output runs a command and returns its standard output, trimmed. An error
// holds all that the command printed.
func Output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", describe(cmd), err, &stdout, &stderr)
	}
	return strings.TrimSpace(stdout.String()), err
}

func describe(cmd *exec.Cmd) string {
	return strings.Join(append([]string{filepath.Base(cmd.Path)}, cmd.Args[1:]...), " ")
}
