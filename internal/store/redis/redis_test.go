package redis_test

import (
	"errors"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/redis"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/storetest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

// patient keeps a busy machine from looking like a lost Redis.
const patient = "?read_timeout=30s"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tryOpen(t *testing.T, url string, maxStaleness time.Duration) (*redis.Store, error) {
	t.Helper()
	client, err := redis.Connect(url, nil)
	must(t, err)
	t.Cleanup(func() { client.Close() })
	s, err := redis.Open(t.Context(), client, maxStaleness, slog.New(slog.DiscardHandler))
	if err == nil {
		t.Cleanup(func() { s.Close() })
	}
	return s, err
}

func open(t *testing.T, server *redistest.Server) *redis.Store {
	t.Helper()
	s, err := tryOpen(t, server.URL+patient, time.Minute)
	must(t, err)
	return s
}

func TestConformance(t *testing.T) {
	t.Parallel()
	storetest.Run(t, func(t *testing.T) (a, b store.Store) {
		server := redistest.Start(t)
		return open(t, server), open(t, server)
	})
}

func TestALaterFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	raw := server.Client()
	must(t, raw.Set(t.Context(), "mcpgate:format", "2", 0).Err())
	_, err := tryOpen(t, server.URL+patient, time.Minute)
	if keys := raw.Keys(t.Context(), "*").Val(); err == nil || !strings.Contains(err.Error(), "upgrade mcpgate") || len(keys) != 1 {
		t.Errorf("got %v, and the keys %q", err, keys)
	}
}

func TestAStoreWithAPartEvictedIsNotUsed(t *testing.T) {
	t.Parallel()
	for _, key := range []string{"mcpgate:data", "mcpgate:keys"} {
		server := redistest.Start(t)
		s := open(t, server)
		must(t, store.Save(t.Context(), s, "k", 1, store.Forever))
		must(t, server.Client().Del(t.Context(), key).Err())
		if err := s.Sync(t.Context()); !errors.Is(err, store.ErrUnavailable) || !strings.Contains(err.Error(), "restore a backup") {
			t.Errorf("without %s: %v", key, err)
		}
	}
}

func TestSweepFreesEveryTable(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	s, raw, ctx := open(t, server), server.Client(), t.Context()
	must(t, errors.Join(store.Save(ctx, s, "dead", 1, time.Unix(1, 0)), store.Save(ctx, s, "live", 1, time.Now().Add(time.Hour)), s.Sweep(ctx)))
	if got := [3]int64{raw.HLen(ctx, "mcpgate:data").Val(), raw.ZCard(ctx, "mcpgate:keys").Val(), raw.ZCard(ctx, "mcpgate:expiry").Val()}; got != [3]int64{1, 1, 1} {
		t.Errorf("the tables have %d keys", got)
	}
}

func TestNothingIsWrittenUnderALostLock(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	s, raw := open(t, server), server.Client()
	for _, lost := range []string{"policy", "write"} {
		ctx, unlock, err := s.Lock(t.Context(), "policy")
		must(t, err)
		err = s.Update(ctx, func(tx store.Tx) error {
			return errors.Join(raw.Del(ctx, "mcpgate:lock:"+lost).Err(), store.Put(tx, "k", 1, store.Forever))
		})
		unlock()
		if _, absent := store.Load[int](t.Context(), s, "k"); !errors.Is(err, store.ErrUnavailable) || !errors.Is(absent, store.ErrNotFound) {
			t.Errorf("without the lock %s: %v, and then %v", lost, err, absent)
		}
	}
}

func TestTheLockOfADeadReplicaLapses(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	dead, err := redis.Connect(server.URL+patient, nil)
	must(t, err)
	holder, err := redis.Open(t.Context(), dead, time.Minute, slog.New(slog.DiscardHandler))
	must(t, err)
	defer holder.Close()
	_, unlock, err := holder.Lock(t.Context(), "write")
	must(t, err)
	defer unlock()
	must(t, dead.Close())
	must(t, store.Save(t.Context(), open(t, server), "k", 1, store.Forever))
}

func TestFollowersCatchUpWhenTheStreamCannotTell(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	s, raw, ctx := open(t, server), server.Client(), t.Context()
	memory := storetest.Follow(t, s, "")
	must(t, store.Save(ctx, s, "kept", 1, store.Forever))
	rewind := server.Snapshot()
	must(t, store.Save(ctx, s, "lost", 1, store.Forever))
	rewind()
	must(t, s.Sync(ctx))
	memory.Want(t, "kept", "1")

	must(t, errors.Join(raw.FlushAll(ctx).Err(), store.Save(ctx, open(t, server), "new", 1, store.Forever), s.Sync(ctx)))
	memory.Want(t, "new", "1")
}

func TestWritersInAQueueDoNotEachWaitForAHungRedis(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	s, err := tryOpen(t, server.URL+"?read_timeout=1s&max_retries=-1", time.Second)
	must(t, err)
	server.Process().Signal(syscall.SIGSTOP)
	defer server.Kill()
	failures := make(chan error)
	const writers = 60 // at a second each, the last would time out waiting for the lock
	for range writers {
		go func() { failures <- store.Save(t.Context(), s, "k", 1, store.Forever) }()
	}
	for range writers {
		if err := <-failures; !errors.Is(err, store.ErrUnavailable) || !strings.Contains(err.Error(), "i/o timeout") {
			t.Errorf("got %v", err)
		}
	}
	if s.Fresh() == nil {
		t.Error("the store is still fresh")
	}
}

func TestABadURLIsNeverQuoted(t *testing.T) {
	t.Parallel()
	for url, want := range map[string]string{
		"hunter2@redis.example.com:6379":                                     "must be like",
		"http://:hunter2@redis.example.com":                                  "must be like",
		"redis://:hunter2%@redis.example.com":                                "must be like",
		"redis://:12?hunter2@redis.example.com":                              "must be like",
		"redis://me:12#hunter2@redis.example.com":                            "must be like",
		"redis://me:12/hunter2@redis.example.com":                            "URL-encode",
		"redis://me:12?hunter2@redis.example.com":                            "URL-encode",
		"redis://redis.example.com?master_name=m&password=a&hunter2":         "URL-encode",
		"redis://:hunter2@redis.example.com?read_timeout=soon":               "read_timeout",
		"redis://:hunter2@redis.example.com?master_name=m&replica_only=true": "lead to the master",
	} {
		if _, err := redis.Connect(url, nil); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", url, err, want)
		}
	}
}
