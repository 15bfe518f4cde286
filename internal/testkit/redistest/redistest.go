// Package redistest runs real Redis servers, and Sentinels, inside a test.
package redistest

import (
	"context"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

// Server is a redis-server on loopback. It stops when the test ends.
type Server struct {
	// URL and Addr stay the same through restarts.
	URL, Addr string
	// Dir holds its files.
	Dir string

	t       testing.TB
	args    []string
	process *rig.Process
}

// Start starts a server that persists every write. Settings such as
// "--appendonly", "no" replace its own.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	s := prepare(t)
	s.args = append(append(s.args, "--save", "", "--appendonly", "yes", "--appendfsync", "no", "--repl-diskless-sync-delay", "0"), settings...)
	s.Restart()
	return s
}

// StartSentinel starts a Sentinel that alone decides when master is down. Its
// URL is one for --redis.
func StartSentinel(t testing.TB, master *Server, settings ...string) *Server {
	t.Helper()
	s := prepare(t)
	config := filepath.Join(s.Dir, "sentinel.conf")
	text := "sentinel monitor main " + strings.Replace(master.Addr, ":", " ", 1) + " 1\nsentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000\n"
	if err := os.WriteFile(config, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	s.URL, s.args = s.URL+"?master_name=main", slices.Concat([]string{config, "--sentinel"}, s.args, settings)
	s.Restart()
	return s
}

// FreePort returns a port on loopback that no one listens on. It is below the
// range that the system hands out, so that no connection takes it meanwhile.
func FreePort(t testing.TB) string {
	t.Helper()
	for range 100 {
		port := strconv.Itoa(10000 + rand.IntN(20000))
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil && l.Close() == nil {
			return port
		}
	}
	t.Fatal("no port is free")
	return ""
}

func prepare(t testing.TB) *Server {
	t.Helper()
	port := FreePort(t)
	s := &Server{t: t, Addr: "127.0.0.1:" + port, URL: "redis://127.0.0.1:" + port, Dir: t.TempDir()}
	s.args = []string{"--bind", "127.0.0.1", "--port", port, "--dir", s.Dir}
	t.Cleanup(s.Kill)
	return s
}

// Restart starts the server on its files, after killing it if it runs.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	var err error
	s.process, err = rig.Start(rig.New("", s.Dir).Command(context.Background(), "redis-server", s.args...))
	if err != nil {
		s.t.Fatalf("%v: run make setup", err)
	}
	if _, err := s.process.Await(context.Background(), `Ready to accept connections|\+monitor master`); err != nil {
		s.t.Fatal(err)
	}
}

// Kill ends the server as a crash would.
func (s *Server) Kill() {
	if s.process != nil {
		s.process.Signal(syscall.SIGKILL)
		<-s.process.Done()
	}
}

// Process is the running server, to signal or to read the log of.
func (s *Server) Process() *rig.Process { return s.process }

// Client returns a client of this very server, which is closed when the test ends.
func (s *Server) Client() *goredis.Client {
	client := goredis.NewClient(&goredis.Options{Addr: s.Addr, ReadTimeout: time.Minute})
	s.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Snapshot returns a function that puts the keys back, in one step, as they are
// now: what a failover to a replica that lags does. Keys with a TTL are dropped.
func (s *Server) Snapshot() (rewind func()) {
	s.t.Helper()
	client, ctx := s.Client(), context.Background()
	saved, err := client.Eval(ctx, `
local saved = {}
for _, key in ipairs(redis.call('KEYS', '*')) do
  if redis.call('PTTL', key) == -1 then
    saved[#saved + 1] = key
    saved[#saved + 1] = redis.call('DUMP', key)
  end
end
return saved`, nil).Slice()
	if err != nil {
		s.t.Fatal(err)
	}
	return func() {
		s.t.Helper()
		if err := client.Eval(ctx, `
redis.call('FLUSHDB')
for i = 1, #ARGV, 2 do redis.call('RESTORE', ARGV[i], 0, ARGV[i + 1]) end
return 1`, nil, saved...).Err(); err != nil {
			s.t.Fatal(err)
		}
	}
}
