// Command bench measures what a call costs through the real daemon, beside no
// proxy at all, a plain reverse proxy, nginx and any other gateway. "make bench"
// builds and runs it, and it prints Markdown.
//
// The load, the upstream and each proxy are separate processes, so a proxy's
// CPU time is its own. The peers take turns in short rounds, which spreads the
// machine's noise over all of them. A run fails unless every reply was the
// upstream's result and every call was counted there and in the audit log.
//
// To measure something else, add to [scenarios] or to [peers].
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
)

func main() {
	playRole()
	// Whatever ends the run, the servers that it started are stopped.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// bench is one run.
type bench struct {
	*options
	// out takes the report, and log what goes on meanwhile.
	out, log io.Writer
	// upstream serves the whole run, so that other gateways keep their connections.
	upstream upstream
	verdicts []verdict
}

func run(ctx context.Context, args []string, out, log io.Writer) error {
	opts, err := parseOptions(args, log)
	if err != nil {
		return err
	}
	b := &bench{options: opts, out: out, log: log}
	if err := b.checkNeeds(); err != nil {
		return err
	}
	return b.onStage(func(st *stage) error {
		b.upstream, err = startUpstream(ctx, st, b.upstreamListen)
		if err != nil {
			return err
		}
		for _, f := range b.foreign {
			if err := f.await(ctx, b); err != nil {
				return err
			}
		}
		return b.runScenarios(ctx)
	})
}

// checkNeeds finds what is missing now, and not minutes into the run.
func (b *bench) checkNeeds() error {
	for _, s := range b.scenarios {
		if err := s.check(b.options); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) runScenarios(ctx context.Context) error {
	fmt.Fprintf(b.out, "%s %s/%s, %d CPUs shared by the load, the proxy and the upstream.\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	if runtime.GOOS != "linux" {
		fmt.Fprintln(b.out, "On this system CPU time comes in steps of 10 ms, and a peak of memory is only the highest reading.")
	}
	for _, variable := range b.daemonEnv {
		name, _, _ := strings.Cut(variable, "=")
		fmt.Fprintf(b.out, "The daemon runs with %s set.\n", name)
	}
	for _, s := range b.scenarios {
		fmt.Fprintf(b.out, "\n## %s: %s\n\n", s.name, s.about)
		if err := s.run(ctx, b); err != nil {
			if ctx.Err() != nil {
				err = context.Cause(ctx)
			}
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	if missed := printVerdicts(b.out, b.verdicts); missed > 0 && b.check {
		return fmt.Errorf("the daemon missed %d of its targets", missed)
	}
	return nil
}

// trace says what is going on, if the user asked.
func (b *bench) trace(format string, args ...any) {
	if b.verbose {
		fmt.Fprintf(b.log, "bench: "+format+"\n", args...)
	}
}
