// Command demo shows mcpgate at work. "make demo" builds and runs it.
//
//	demo CONFIG_DIR
//
// It runs the programs that are beside its own binary, in a temporary
// directory, and applies a copy of the Terraform configuration in CONFIG_DIR.
// At a terminal it then stays up until it is interrupted.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/mattn/go-isatty"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: demo CONFIG_DIR")
		os.Exit(2)
	}
	if err := run(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

// demo is what the steps share. Each step fills in what later ones need.
type demo struct {
	*rig.Rig
	out       *printer
	configDir string

	processes []*rig.Process
	daemon    *rig.Daemon
	tracker   *rig.SampleServer
	policy    *rig.Workspace
	token     string
}

func run(configDir string) error {
	// A closed terminal must clean up as Ctrl-C does, and a closed pipe must not prevent it.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	signal.Ignore(syscall.SIGPIPE)

	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "mcpgate-demo-")
	if err != nil {
		return err
	}
	terminal := isatty.IsTerminal(os.Stdout.Fd())
	colour := terminal && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	d := &demo{Rig: rig.New(filepath.Dir(self), dir), out: &printer{w: os.Stdout, colour: colour}, configDir: configDir}
	defer d.cleanUp()

	steps := []func(context.Context) error{d.startServers, d.applyPolicy, d.issueToken, d.callTools, d.showAudit}
	if terminal {
		steps = append(steps, d.stayUp)
	}
	for _, step := range steps {
		if err := step(ctx); ctx.Err() != nil {
			return nil // interrupted, which is how the demo ends
		} else if err != nil {
			return err
		}
	}
	d.out.heading("At a terminal, `make demo` stays up so that you can sign in and connect a client.")
	return nil
}

func (d *demo) cleanUp() {
	for _, p := range d.processes {
		_ = p.Stop() // Ctrl-C has reached it too, so its exit status says nothing
	}
	if err := os.RemoveAll(d.Dir); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		return
	}
	d.out.blank()
	d.out.line("Stopped the servers and removed their files.")
}
