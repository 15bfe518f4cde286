package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

type options struct {
	daemon string
	// daemonEnv has variables for the daemon alone.
	daemonEnv []string
	scenarios []scenario
	// peers names the built-in peers that take part.
	peers   []string
	foreign []*foreign

	rounds         int
	round          time.Duration
	streams        int
	soak           time.Duration
	upstreamListen string
	peerWait       time.Duration
	check, verbose bool
}

const helpNotes = `
To add another gateway, make it front http://ADDR/mcp, where ADDR is --upstream-listen:

  make bench BENCHFLAGS='--upstream-listen 127.0.0.1:9100 --peer other=http://127.0.0.1:9200/mcp'

Start it before the benchmark or after. The files of --peer-headers and --peer-pid are
read when it is ready.

Every server that the benchmark starts inherits the environment, but for MCPGATE_*.
`

func parseOptions(args []string, help io.Writer) (*options, error) {
	o := new(options)
	var only, with string
	var others foreignFlags
	var scenarioNames, peerNames []string
	for _, s := range scenarios {
		scenarioNames = append(scenarioNames, s.name)
	}
	for _, p := range peers {
		peerNames = append(peerNames, p.name)
	}

	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&o.daemon, "daemon", "mcpgate", "the daemon's `binary`")
	flags.Func("daemon-env", "a variable for the daemon alone, as `NAME=VALUE`; may be repeated", func(text string) error {
		o.daemonEnv = append(o.daemonEnv, text)
		return nil
	})
	flags.StringVar(&only, "only", "", "run only these `scenarios`, with commas between them")
	flags.StringVar(&with, "peers", strings.Join(peerNames, ","), "the built-in `peers` to run")
	flags.IntVar(&o.rounds, "rounds", 7, "how many rounds each peer runs")
	flags.DurationVar(&o.round, "round", time.Second, "the length of a round")
	flags.IntVar(&o.streams, "streams", targetStreams, "how many idle streams to hold open")
	flags.DurationVar(&o.soak, "soak", 0, "also run the soak, for this long: 10m for its target")
	flags.BoolVar(&o.check, "check", false, "fail if the daemon misses a target")
	flags.BoolVar(&o.verbose, "verbose", false, "print each proxy's pid, to attach a profiler, and each round")
	flags.StringVar(&o.upstreamListen, "upstream-listen", anyPort, "the `address` of the upstream")
	flags.DurationVar(&o.peerWait, "peer-wait", 2*time.Minute, "how long to wait for another gateway to be ready")
	others.define(flags)
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		printHelp(help, flags)
		return nil, err
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w (-h lists the options)", err)
	case flags.NArg() > 0:
		return nil, errors.New("there are no arguments but options: to choose scenarios, use --only")
	case o.rounds < 1 || o.round < 100*time.Millisecond:
		return nil, errors.New("--rounds must be at least 1, and --round at least 100ms")
	case slices.ContainsFunc(o.daemonEnv, func(text string) bool { return strings.Index(text, "=") < 1 }):
		return nil, errors.New("--daemon-env takes NAME=VALUE")
	case o.streams < 1:
		return nil, errors.New("--streams must be at least 1")
	case o.soak != 0 && o.soak < time.Second:
		return nil, errors.New("--soak must be at least 1s")
	}

	o.peers, err = choose("--peers", with, peerNames)
	if err != nil {
		return nil, err
	}
	o.foreign, err = others.parse(peerNames)
	if err != nil {
		return nil, err
	}
	if len(o.foreign) > 0 && strings.HasSuffix(o.upstreamListen, ":0") {
		return nil, errors.New("another gateway must front the benchmark's upstream: fix its address, as with --upstream-listen 127.0.0.1:9100")
	}
	chosen := slices.DeleteFunc(slices.Clone(scenarioNames), func(name string) bool { return name == soakScenario })
	if only != "" {
		chosen, err = choose("--only", only, scenarioNames)
		if err != nil {
			return nil, err
		}
	}
	for _, s := range scenarios {
		asked := slices.Contains(chosen, s.name) || s.name == soakScenario && o.soak > 0
		switch {
		case !asked:
		case !s.ofDaemon || slices.Contains(o.peers, daemonPeer):
			o.scenarios = append(o.scenarios, s)
		case only != "" || s.name == soakScenario:
			return nil, fmt.Errorf("the scenario %s measures the daemon: add %s to --peers", s.name, daemonPeer)
		}
	}
	return o, nil
}

// choose splits a list of names, each of which must be known.
func choose(option, list string, known []string) ([]string, error) {
	names := strings.Split(list, ",")
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("%s has no %q: choose from %s", option, name, strings.Join(known, ", "))
		}
	}
	return names, nil
}

func printHelp(w io.Writer, flags *flag.FlagSet) {
	fmt.Fprintln(w, "Options, with one dash or two:")
	flags.SetOutput(w)
	flags.PrintDefaults()
	fmt.Fprintln(w, "\nScenarios:")
	for _, s := range scenarios {
		fmt.Fprintf(w, "  %-9s %s\n", s.name, s.about)
	}
	fmt.Fprint(w, helpNotes)
}
