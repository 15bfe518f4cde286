package replicas

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

var noSending = model.Grant{DenyTools: []string{send}}

func TestChangesArriveWithoutPubSub(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	must(t, redis.Client().Do(t.Context(), "ACL", "SETUSER", "default", "resetchannels").Err())
	if redis.Client().Publish(t.Context(), "mcpgate:changed", "").Err() == nil {
		t.Fatal("pub/sub still works")
	}
	p := pairOn(t, redis)
	alice := at(1, p.Agent(t, "alice"))
	p.Want(alice, send, "{}", allowed)
	var delays []time.Duration
	for range 3 {
		for _, step := range []struct {
			grant   model.Grant
			outcome string
		}{{noSending, "tool_denied"}, {model.Grant{}, allowed}} {
			p.SetGrant("alice", step.grant)
			written := time.Now()
			p.await(alice, send, step.outcome)
			delays = append(delays, time.Since(written))
		}
	}
	// Not the longest, which a busy machine decides.
	if slices.Sort(delays); delays[1] > time.Second {
		t.Errorf("the changes took %v", delays)
	}

	defer close(p.holdSends())
	sending := alice.Call(send)
	p.Revoke("alice")
	sending.Want(http.StatusOK, revoked)
	p.Up.Take()
	p.wantOnBoth(alice, "get_issue", revoked)
}

func TestADiscardedSigningKeyEndsItsTokensEverywhere(t *testing.T) {
	p := startPair(t)
	alice := p.Agent(t, "alice")
	p.wantOnBoth(alice, "get_issue", allowed)
	command(t, p.Daemon, nil, "", "key", "rotate", "--host", "acme", "--discard")
	p.wantOnBoth(p.Agent(t, "alice"), "get_issue", allowed)
	p.wantOnBoth(alice, "get_issue", "invalid_token")
}

func TestAReplicaThatHasLostRedisRefusesAndRecovers(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]struct{ begin, end func(*redistest.Server) }{
		"killed": {(*redistest.Server).Kill, (*redistest.Server).Restart},
		"hung": {
			func(s *redistest.Server) { s.Process().Signal(syscall.SIGSTOP) },
			func(s *redistest.Server) { s.Process().Signal(syscall.SIGCONT) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := startPair(t)
			p.second.Config.MaxStaleness = 2 * time.Second
			p.second.Restart()
			alice := at(1, p.Agent(t, "alice"))
			p.await(alice, "get_issue", allowed)
			defer close(p.holdSends())
			sending := alice.Call(send)

			fault.begin(p.redis)
			time.Sleep(p.second.Config.MaxStaleness + 100*time.Millisecond)
			p.Up.Take()
			p.Want(alice, "get_issue", "{}", unavailable)
			if got := readiness(t, p.second); got != http.StatusServiceUnavailable {
				t.Errorf("/readyz answers %d", got)
			}
			daemontest.NewBrowser(t).Get(p.second.AdminURL + "/healthz").Want(http.StatusOK)
			sending.Want(http.StatusOK, unavailable)

			fault.end(p.redis)
			daemontest.Eventually(t, "it is ready", func() bool { return readiness(t, p.second) == http.StatusOK })
			p.await(alice, "get_issue", allowed)
			p.Revoke("alice")
			p.await(alice, "get_issue", revoked)
		})
	}
}

func TestWhatNeedsRedisFailsAtOnceWithoutIt(t *testing.T) {
	p := startPair(t)
	p.Put(noLeak, &model.RateLimit{Host: "acme", Name: "many", Calls: 100, Tools: []string{"create_issue"}})
	p.RequireApproval("delete_repo")
	alice := p.Agent(t, "alice")
	p.wantOnBoth(alice, "get_issue", allowed)
	p.Decide(p.Ask(alice, "delete_repo", "{}"), true)
	p.redis.Kill()
	for _, tool := range []string{"get_secret", send, "create_issue", "delete_repo"} {
		p.wantOnBoth(alice, tool, unavailable)
	}
	p.wantOnBoth(alice, "get_issue", allowed) // until --max-staleness
	daemontest.NewBrowser(t).Get(p.GatewayURL+"/signin").Want(http.StatusServiceUnavailable, "Try again")
	command(t, p.Daemon, nil, "cannot be reached", "backup", "-")
}

func TestARewoundRedisIsMended(t *testing.T) {
	p := startPair(t)
	alice, bob := p.Agent(t, "alice"), p.Agent(t, "bob")
	p.wantOnBoth(alice, send, allowed)
	rewind := p.redis.Snapshot()
	p.SetGrant("alice", noSending)
	p.Revoke("bob")
	p.sync()
	rewind()
	p.sync()
	p.wantOnBoth(alice, send, "tool_denied")
	p.wantOnBoth(bob, send, revoked)

	// A replica that has only Redis to go by.
	p.second.Restart()
	p.await(at(1, alice), send, "tool_denied")
	p.await(at(1, bob), send, revoked)
	p.wantOnBoth(alice, "get_issue", allowed)
}

func TestAnEmptiedRedisAllowsNothingUntilARestore(t *testing.T) {
	p := startPair(t)
	alice, bob := p.Agent(t, "alice"), p.Agent(t, "bob")
	file := command(t, p.Daemon, nil, "", "backup", "-")
	p.Revoke("bob")
	p.sync()
	must(t, p.redis.Client().FlushAll(t.Context()).Err())
	p.sync()
	for replica := range 2 {
		if got := at(replica, alice).Call("get_issue"); got.Status != http.StatusNotFound {
			t.Errorf("got %d %s", got.Status, got.Text())
		}
	}
	if !strings.Contains(p.second.Log.String(), "the store has lost all its data") {
		t.Error("the loss is not logged")
	}
	command(t, p.second, file, "", "restore", "-")
	p.Restart()
	p.wantOnBoth(alice, "get_issue", allowed)
	p.wantOnBoth(bob, "get_issue", revoked)
}

func TestAnEditedOrMovedSessionIsRejected(t *testing.T) {
	p := startPair(t)
	raw, ctx := p.redis.Client(), t.Context()
	session := func(trust model.Trust) (daemontest.Agent, string) {
		agent := daemontest.NewAgent(t, p.GatewayURL+"/mcp", p.Token("acme", "tracker", "alice@example.com", "helper", trust))
		all, err := p.Admin.Sessions(ctx, adminapi.SessionFilter{}, true)
		must(t, err)
		return agent, "session/" + all[len(all)-1].ID
	}
	high, highKey := session(model.High)
	moved, movedKey := session(model.Low)
	edited, editedKey := session(model.Low)

	record := raw.HGet(ctx, "mcpgate:data", editedKey).Val()
	sealed, err := base64.StdEncoding.DecodeString(strings.Trim(record[8:], `"`))
	must(t, err)
	sealed[len(sealed)/2] ^= 1
	must(t, raw.HSet(ctx, "mcpgate:data", editedKey, record[:8]+`"`+base64.StdEncoding.EncodeToString(sealed)+`"`,
		movedKey, raw.HGet(ctx, "mcpgate:data", highKey).Val()).Err())
	p.second.Restart()
	p.Want(at(1, high), "get_issue", "{}", allowed)
	p.Want(at(1, moved), "get_issue", "{}", "invalid_token")
	p.Want(at(1, edited), "get_issue", "{}", "invalid_token")
	p.Want(at(0, moved), "delete_repo", "{}", "trust_too_low") // it goes by the record that it read
	if log := p.second.Log.String(); !strings.Contains(log, movedKey) || !strings.Contains(log, editedKey) {
		t.Error("the records are not named in the log")
	}
}

func TestSettingsThatLoseDataAreWarnedAbout(t *testing.T) {
	t.Parallel()
	const evicts, forgets = "maxmemory-policy noeviction", "appendonly yes"
	redis := redistest.Start(t)
	d := daemontest.Start(t, on(redis))
	if log := d.Log.String(); strings.Contains(log, "Redis") {
		t.Errorf("good settings are warned about: %s", log)
	}
	must(t, redis.Client().Do(t.Context(), "CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "appendonly", "no").Err())
	atStart := daemontest.Start(t, on(redis)).Log.String()
	if !strings.Contains(atStart, evicts) || !strings.Contains(atStart, forgets) {
		t.Errorf("at the start: %s", atStart)
	}
	daemontest.Eventually(t, "a running daemon warns once", func() bool {
		return strings.Count(d.Log.String(), evicts) == 1 && strings.Count(d.Log.String(), forgets) == 1
	})
}

func TestAChangeOfToolsThatOneReplicaHearsOfHoldsOnTheOther(t *testing.T) {
	p := startPair(t)
	alice := p.Agent(t, "alice")
	p.wantOnBoth(alice, "get_issue", allowed)
	p.Up.SetTools(`[{"name":"create_issue"}]`)
	p.Up.Script(func(x *daemontest.Exchange) {
		if x.R.Method == http.MethodGet {
			x.Send(`{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`)
		} else {
			x.Answer("{}")
		}
	})
	at(0, alice).Do(http.MethodGet, "").Text()
	p.await(at(1, alice), "get_issue", "tool_unknown")
}
