package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// foreign is a gateway that the user runs, in front of the benchmark's upstream.
type foreign struct {
	name, url string
	// pid is a number, or the file that holds it.
	pid, headerFile, toolPrefix string
}

// foreignFlags holds each use of --peer and its companions, in order.
type foreignFlags []foreignFlag

type foreignFlag struct{ option, text string }

func (uses *foreignFlags) define(flags *flag.FlagSet) {
	for option, usage := range map[string]string{
		"peer":         "add another gateway, as `NAME=URL` of its MCP endpoint; may be repeated",
		"peer-headers": "`NAME=FILE` of headers for that gateway, one a line, like \"Authorization: Bearer ...\"",
		"peer-pid":     "`NAME=PID` of that gateway, or NAME=FILE that holds it, to measure its CPU and memory, with its children's",
		"peer-prefix":  "`NAME=PREFIX` that the gateway puts before the names of tools",
	} {
		// They are checked later: package flag would repeat a bad value, which may hold a secret.
		flags.Func(option, usage, func(text string) error {
			*uses = append(*uses, foreignFlag{option, text})
			return nil
		})
	}
}

// word is a name of a peer or of a header.
var word = regexp.MustCompile(`^[\w.-]+$`)

func (uses foreignFlags) parse(builtIn []string) (all []*foreign, err error) {
	byName := map[string]*foreign{}
	for _, use := range uses {
		name, value, _ := strings.Cut(use.text, "=")
		if !word.MatchString(name) || value == "" {
			return nil, fmt.Errorf("--%s takes NAME=VALUE, with a name of letters, digits and dashes", use.option)
		}
		if byName[name] == nil {
			byName[name] = &foreign{name: name}
			all = append(all, byName[name])
		}
		f := byName[name]
		field := map[string]*string{"peer": &f.url, "peer-headers": &f.headerFile, "peer-pid": &f.pid, "peer-prefix": &f.toolPrefix}[use.option]
		if *field != "" {
			return nil, fmt.Errorf("--%s names %s twice", use.option, name)
		}
		*field = value
	}
	for _, f := range all {
		switch address, err := url.Parse(f.url); {
		case slices.Contains(builtIn, f.name):
			return nil, fmt.Errorf("%s is a built-in peer: give yours another name", f.name)
		case f.url == "":
			return nil, fmt.Errorf("the peer %s has no URL: add --peer %[1]s=URL", f.name)
		case err != nil || address.Hostname() == "" || address.Scheme != "http" && address.Scheme != "https":
			return nil, fmt.Errorf("the URL of the peer %s must be like http://127.0.0.1:9200/mcp", f.name)
		case address.User != nil:
			return nil, fmt.Errorf("the URL of the peer %s has a credential: put an Authorization header in the file of --peer-headers", f.name)
		}
	}
	return all, nil
}

// target reads the gateway's files, which may be written after the benchmark starts.
func (f *foreign) target() (t *target, err error) {
	t = &target{url: f.url, foreign: true, toolPrefix: f.toolPrefix}
	if f.headerFile != "" {
		t.header, err = readHeaders(f.headerFile)
		if err != nil {
			return nil, fmt.Errorf("--peer-headers: %w", err)
		}
	}
	if f.pid != "" {
		t.pid, err = readPID(f.pid)
		if err == nil {
			_, err = t.usage()
		}
		if err != nil {
			return nil, fmt.Errorf("--peer-pid: %w", err)
		}
	}
	return t, nil
}

func readHeaders(path string) (http.Header, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		// The path is left out, in case it is a header that was given in place of a file.
		dir, _ := filepath.Abs(".")
		return nil, fmt.Errorf("cannot read its file (a relative path starts at %s): %w", dir, errors.Unwrap(err))
	}
	header := http.Header{}
	for i, line := range strings.Split(string(text), "\n") {
		if name, value, ok := strings.Cut(line, ":"); ok && word.MatchString(name) {
			header.Add(name, strings.TrimSpace(value))
		} else if strings.TrimSpace(line) != "" {
			return nil, fmt.Errorf("line %d of %s is not like \"Name: value\"", i+1, path)
		}
	}
	return header, nil
}

func readPID(given string) (int, error) {
	pid, err := strconv.Atoi(given)
	if err != nil {
		text, err := os.ReadFile(given)
		if err != nil {
			return 0, err
		}
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
	}
	if pid < 1 {
		return 0, fmt.Errorf("%s is no process id, nor a file that holds one", given)
	}
	return pid, nil
}

// await returns once a call through the gateway gets its result from the upstream.
func (f *foreign) await(ctx context.Context, b *bench) error {
	endpoint := string(b.upstream) + fullPath
	var said string
	err := eventually(ctx, b.peerWait, 250*time.Millisecond, func() error {
		err := f.probe(ctx, b.upstream)
		if err != nil && said == "" {
			fmt.Fprintf(b.log, "bench: waiting up to %s for %s to front %s\n", b.peerWait, f.name, endpoint)
		}
		if err != nil && err.Error() != said {
			said = err.Error()
			fmt.Fprintf(b.log, "bench: %s: %s\n", f.name, said)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("%s is not ready: %w. It must front %s and allow its tools; see also --peer-headers, --peer-prefix and --peer-wait", f.name, err, endpoint)
	}
	return nil
}

func (f *foreign) probe(ctx context.Context, u upstream) error {
	t, err := f.target()
	if err != nil {
		return err
	}
	l := newLoad(smallCall, 1, t)
	return u.sees(ctx, func() error { return l.run(ctx, 0) }, l)
}
