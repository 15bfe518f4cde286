package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"time"
)

// idleStreams is the experiment that holds GET streams open through a proxy.
type idleStreams struct{}

func (idleStreams) check(o *options) error {
	// Go has raised the soft limit to the hard one, here as it will in the proxies.
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return err
	}
	if need := 2*o.streams + 200; uint64(need) > files.Cur {
		return fmt.Errorf("a proxy needs %d open files for %d streams, and the limit is %d: raise the hard limit (ulimit -Hn), or lower --streams", need, o.streams, files.Cur)
	}
	return findDaemon(o)
}

func (idleStreams) run(ctx context.Context, b *bench) error {
	rows := [][]string{{"peer", "own memory before", fmt.Sprintf("with %d streams", b.streams), "per stream"}}
	for _, p := range b.chosen(baselinePeer, daemonPeer) {
		err := b.onStage(func(st *stage) error {
			before, after, err := holdStreams(ctx, st, p)
			each := (after.resident - before.resident) / int64(b.streams)
			rows = append(rows, []string{p.name, mebibytes(before.resident), mebibytes(after.resident), kibibytes(each)})
			if p.name == daemonPeer {
				b.record(verdict{streamGoal, float64(each), fmt.Sprintf("%s, at %d", kibibytes(each), b.streams), b.streams < targetStreams})
			}
			return err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	printTable(b.out, rows)
	fmt.Fprintln(b.out, "\nEach stream had its own transport session, was open at the upstream, and afterwards delivered an event.")
	return nil
}

func holdStreams(ctx context.Context, st *stage, p peer) (before, after usage, err error) {
	t, err := st.startPeer(ctx, p, shortPath)
	if err != nil {
		return before, after, err
	}
	before, err = t.usage()
	if err != nil {
		return before, after, err
	}
	err = withStreams(ctx, st.upstream, t, st.streams, func() error {
		if err := pause(ctx, 2*st.round); err != nil {
			return err
		}
		after, err = t.usage()
		return err
	})
	return before, after, err
}

// stream is an open GET.
type stream struct {
	*conn
	events io.Reader
}

// withStreams runs work while n streams are open, all the way to the upstream.
func withStreams(ctx context.Context, u upstream, t *target, n int, work func() error) error {
	streams, err := openStreams(ctx, t, n)
	defer func() {
		for _, s := range streams {
			s.close()
		}
	}()
	if err != nil {
		return err
	}
	if err := work(); err != nil {
		return err
	}
	seen, err := u.announce(ctx)
	if err != nil {
		return err
	}
	// There may be more: another gateway's, or some that are still closing.
	if seen.Streams < int64(n) {
		return fmt.Errorf("%d streams are open, and the upstream has %d", n, seen.Streams)
	}
	for _, s := range streams {
		if err := s.awaitAnnouncement(); err != nil {
			return err
		}
	}
	return nil
}

// openStreams returns those that it opened, even with an error.
func openStreams(ctx context.Context, t *target, n int) (streams []stream, err error) {
	const atOnce = 32
	var mu sync.Mutex
	var workers sync.WaitGroup
	for first := range atOnce {
		workers.Go(func() {
			for i, failed := first, false; i < n && !failed; i += atOnce {
				s, failure := openStream(ctx, t)
				mu.Lock()
				if failure == nil {
					streams = append(streams, s)
				} else if err == nil {
					err = fmt.Errorf("opening stream %d: %w", len(streams)+1, failure)
				}
				failed = err != nil
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	return streams, err
}

func openStream(ctx context.Context, t *target) (stream, error) {
	c, err := connect(ctx, t, true)
	if err != nil {
		return stream{}, err
	}
	c.header.Del("Content-Type")
	c.header.Set("Accept", eventStream)
	resp, err := c.send(ctx, c.encode(http.MethodGet, nil)) //nolint:bodyclose // that would wait for its end: the socket is closed instead
	if err == nil && (resp.StatusCode != http.StatusOK || !isEventStream(resp.Header)) {
		err = fmt.Errorf("got %s and no event stream", resp.Status)
	}
	if err != nil {
		c.close()
		return stream{}, err
	}
	return stream{c, resp.Body}, nil
}

func (s stream) awaitAnnouncement() error {
	_ = s.socket.SetDeadline(time.Now().Add(stallTimeout)) // if that fails, so does the read
	for lines := bufio.NewReader(s.events); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			return fmt.Errorf("an idle stream did not deliver the upstream's event: %w", err)
		}
		if strings.Contains(line, announcement) {
			return nil
		}
	}
}
