package main

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var redisPeer = peer{daemonPeer + "+redis", findRedis, startDaemonOnRedis}

var redisReady = regexp.MustCompile(`Ready to accept connections`)

// redisServer is one of the benchmark's own.
type redisServer struct {
	address string
	// asked counts the benchmark's own commands.
	asked int64
}

func findRedis(*options) error {
	if _, err := findProgram("redis-server"); err != nil {
		return errors.New("redis-server is missing: run `make setup`, or choose other scenarios with --only")
	}
	return nil
}

func startDaemonOnRedis(ctx context.Context, st *stage, path string) (*target, error) {
	program, err := findProgram("redis-server")
	if err != nil {
		return nil, err
	}
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	if _, _, err := st.start(ctx, redisReady, nil, program, "--bind", "127.0.0.1", "--port", port, "--dir", st.dir, "--save", "", "--appendonly", "yes"); err != nil {
		return nil, err
	}
	redis, key := &redisServer{address: "127.0.0.1:" + port}, make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	t, err := startDaemonWith(ctx, st, path, "MCPGATE_REDIS=redis://"+redis.address, "MCPGATE_SECRET_KEY="+base64.StdEncoding.EncodeToString(key))
	if err != nil {
		return nil, err
	}
	t.daemon.redis = redis
	return t, nil
}

// commands returns Redis's own count of the commands that it has run for
// others, those inside scripts included.
func (r *redisServer) commands(ctx context.Context) (int64, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", r.address)
	if err != nil {
		return 0, err
	}
	defer socket.Close()
	_ = socket.SetDeadline(time.Now().Add(stallTimeout)) // if that fails, so does the write
	if _, err := io.WriteString(socket, "INFO stats\r\n"); err != nil {
		return 0, err
	}
	defer func() { r.asked++ }()
	for lines := bufio.NewScanner(socket); lines.Scan(); {
		if value, ok := strings.CutPrefix(lines.Text(), "total_commands_processed:"); ok {
			total, err := strconv.ParseInt(value, 10, 64)
			return total - r.asked, err
		}
	}
	return 0, errors.New("redis-server did not say how many commands it has run")
}

// idleRate returns the commands per second that come with no call to cause them.
func (r *redisServer) idleRate(ctx context.Context, length time.Duration) (float64, error) {
	before, err := r.commands(ctx)
	if err != nil {
		return 0, err
	}
	start := time.Now()
	if err := pause(ctx, length); err != nil {
		return 0, err
	}
	after, err := r.commands(ctx)
	return float64(after-before) / time.Since(start).Seconds(), err
}

func judgeRedis(ctx context.Context, b *bench, all results) error {
	shared := all.of(redisPeer.name)
	idle, err := shared.target.daemon.redis.idleRate(ctx, 2*b.round)
	if err != nil {
		return err
	}
	busy, perCall := redisTraffic(shared.rounds, idle)
	ratios := shared.cpuRatios(all.of(daemonPeer))
	fmt.Fprintf(b.out, "With Redis, a call takes %s times the CPU.\n", spread(ratios))
	fmt.Fprintf(b.out, "By its own count, Redis ran %.0f commands a second under load, and %.0f with the daemon idle.\n", busy, idle)
	b.record(verdict{goal: redisCPUGoal, figure: median(ratios), text: spread(ratios)})
	b.record(verdict{goal: redisTripGoal, figure: perCall, text: fmt.Sprintf("%.4f", perCall)})
	return nil
}

// redisTraffic returns the commands per second in some rounds, and how many of
// them fall on each call once those of an idle daemon are taken away.
func redisTraffic(rounds []round, idleRate float64) (rate, perCall float64) {
	var commands, calls, seconds float64
	for _, r := range rounds {
		commands, calls, seconds = commands+float64(r.redisCommands), calls+float64(len(r.latencies)), seconds+r.elapsed.Seconds()
	}
	return commands / seconds, max(0, commands-idleRate*seconds) / calls
}
