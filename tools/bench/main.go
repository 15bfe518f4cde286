// Command bench measures what a call costs through the real daemon, beside a
// plain reverse proxy and no proxy at all. "make bench" builds and runs it.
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
	"syscall"
	"time"
)

type options struct {
	daemon string
	rounds int
	round  time.Duration
	// check makes a missed target an error.
	check bool
}

func main() {
	playRole()
	var opts options
	flag.StringVar(&opts.daemon, "daemon", "mcpgate", "the daemon's `binary`")
	flag.IntVar(&opts.rounds, "rounds", 5, "how many rounds each peer runs")
	flag.DurationVar(&opts.round, "round", 2*time.Second, "the length of a round")
	flag.BoolVar(&opts.check, "check", false, "fail if the daemon misses its target")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, opts, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, opts options, out io.Writer) error {
	if opts.rounds < 1 || opts.round < 100*time.Millisecond {
		return errors.New("-rounds must be at least 1, and -round at least 100ms")
	}
	allMet := true
	for _, s := range scenarios {
		printHeading(out, s, opts)
		results, err := measure(ctx, s, opts)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		printResults(out, results)
		allMet = printVerdict(out, results) && allMet
	}
	if opts.check && !allMet {
		return errors.New("the daemon missed its target")
	}
	return nil
}
