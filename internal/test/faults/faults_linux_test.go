package faults

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func TestKilledTwentyTimes(t *testing.T) {
	prepare(t)
	// Small files, so that some kills come during a rotation.
	l := startSite(t, 1, "--audit-file-size", "64KiB").startLoad()
	for range 20 {
		l.replicas[0].kill()
		l.replicas[0].start()
		l.await(allowed, written)
	}
	if len(l.records(url.Values{"method": {"audit.adopt"}})) == 0 {
		t.Error("no record names those that were signed only after a crash")
	}
	l.finish()
}

func TestReplicasAreKilledInTurn(t *testing.T) {
	prepare(t)
	l := startSite(t, 2, "--redis", redistest.Start(t).URL).startLoad()
	for _, r := range l.replicas {
		r.kill()
		r.start()
		l.awaitService()
	}
	l.finish()
}

func TestRedisIsStoppedAndRestarted(t *testing.T) {
	prepare(t)
	redis := redistest.Start(t)
	l := startSite(t, 2, "--redis", redis.URL).startLoad()
	for _, stop := range []func(){func() { must(t, redis.Process().Stop()) }, redis.Kill} {
		stop()
		for _, r := range l.replicas {
			daemontest.Eventually(t, "the replica is unready", func() bool { return r.readiness() == http.StatusServiceUnavailable })
			if got := l.call(r, l.alice, "get_issue", false); got != "store_unavailable" {
				t.Errorf("an unready replica answers %s", got)
			}
		}
		redis.Restart()
		l.awaitService()
	}
	l.finish()
}

func TestSentinelFailsOver(t *testing.T) {
	prepare(t)
	master := redistest.Start(t)
	standby := redistest.Start(t, "--replicaof", "127.0.0.1", strings.TrimPrefix(master.Addr, "127.0.0.1:"))
	daemontest.Eventually(t, "the standby follows", func() bool {
		return strings.Contains(master.Client().Info(t.Context(), "replication").Val(), "state=online")
	})
	sentinel := redistest.StartSentinel(t, master)
	_, err := sentinel.Process().Await(t.Context(), `\+slave slave`)
	must(t, err)
	s := startSite(t, 2, "--redis", sentinel.URL)
	s.put(grant("dave"))
	dave := s.token("dave")
	l := s.startLoad()

	s.revoke("dave")
	master.Kill()
	_, err = sentinel.Process().Await(t.Context(), `\+switch-master`)
	must(t, err)
	l.awaitService()
	if role := standby.Client().Info(t.Context(), "replication").Val(); !strings.Contains(role, "role:master") {
		t.Errorf("the standby has not taken over: %s", role)
	}
	l.replicas[1].kill() // to go by the new master alone
	l.replicas[1].start()
	for _, r := range l.replicas {
		daemontest.Eventually(t, "the revocation holds", func() bool { return l.call(r, dave, "get_issue", false) == "session_revoked" })
	}
	l.finish()
}

func TestARollingRestartFailsNoCall(t *testing.T) {
	prepare(t)
	l := startSite(t, 2, "--redis", redistest.Start(t).URL+"?read_timeout=30s&dial_timeout=30s", "--max-staleness", "1m").startLoad()
	l.up.Script(func(x *daemontest.Exchange) {
		time.Sleep(50 * time.Millisecond) // so that calls are under way at each stop
		x.Answer("{}")
	})
	for i, r := range l.replicas {
		unanswered := l.count(1-i, noAnswer)
		must(t, r.Stop())
		served := l.count(1-i, allowed)
		daemontest.Eventually(t, "the other serves alone", func() bool { return l.count(1-i, allowed) > served+3 })
		r.start()
		if l.awaitService(); l.count(1-i, noAnswer) != unanswered {
			t.Error("the replica that stayed up dropped a call")
		}
	}
	if reached := l.finish(); reached != l.count(0, allowed)+l.count(1, allowed) {
		t.Errorf("%d calls reached the server, and not all were answered", reached)
	}
	for what := range l.counts {
		if !slices.Contains([]string{allowed, written, "tool_denied", "no_grant", "session_revoked", noAnswer, "admin 0"}, what.outcome) {
			t.Errorf("replica %d answered %s", what.replica, what.outcome)
		}
	}
}

func TestTheAuditLogCannotBeWritten(t *testing.T) {
	prepare(t)
	// On Redis, so that only the audit log feels the limit.
	l := startSite(t, 1, "--redis", redistest.Start(t).URL).startLoad()
	r := l.replicas[0]
	var usual unix.Rlimit
	must(t, unix.Prlimit(r.PID(), unix.RLIMIT_FSIZE, nil, &usual))
	for _, room := range []uint64{0, 1000} { // none, and some that ends within a record
		if room > 0 {
			files, _ := filepath.Glob(filepath.Join(r.rig.DataDir(), "audit", "[0-9]*.jsonl"))
			info, err := os.Stat(files[len(files)-1])
			must(t, err)
			room += uint64(info.Size())
		}
		must(t, unix.Prlimit(r.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: room, Max: usual.Max}, nil))
		l.await("audit_unavailable")
		if room == 0 {
			if got := l.call(r, l.alice, "get_issue", false); got != "audit_unavailable" {
				t.Errorf("a call is answered %s", got)
			}
			if got := l.write(r, "unrecorded"); got == written {
				t.Error("a write was acknowledged")
			}
			if status := r.readiness(); status != http.StatusServiceUnavailable {
				t.Errorf("/readyz answers %d", status)
			}
		}
		must(t, unix.Prlimit(r.PID(), unix.RLIMIT_FSIZE, &usual, nil))
		l.awaitService()
	}
	if status := r.readiness(); status != http.StatusOK {
		t.Errorf("/readyz answers %d after the recovery", status)
	}
	if got := l.write(r, "unrecorded"); got != written {
		t.Errorf("the refused write was made all the same: %s", got)
	}
	l.finish()
}
