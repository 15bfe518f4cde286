// Package storetest is the conformance suite that every store must pass.
package storetest

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Run tests a store. open returns an empty one twice: as two daemons have it,
// if they can share it.
func Run(t *testing.T, open func(*testing.T) (a, b store.Store)) {
	for name, test := range map[string]func(*testing.T, store.Store){
		"scan":        testScan,
		"long scan":   testLongScan,
		"rollback":    testRollback,
		"expiry":      testExpiry,
		"sweep":       testSweep,
		"own writes":  testOwnWrites,
		"bytes exact": testBytes,
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := open(t)
			test(t, s)
		})
	}
	for name, test := range map[string]func(t *testing.T, a, b store.Store){
		"serial":             testUpdatesAreSerial,
		"locks":              testLocks,
		"followers":          testFollowers,
		"a failing follower": testAFailingFollower,
		"a lazy follower":    testALazyFollower,
		"whole updates":      testFollowersSeeWholeUpdates,
	} {
		t.Run(name, func(t *testing.T) {
			a, b := open(t)
			test(t, a, b)
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantKeys(t *testing.T, s store.Store, prefix string, want ...string) {
	t.Helper()
	var got []string
	must(t, s.View(t.Context(), func(r store.Reader) error {
		return r.Scan(prefix, func(e store.Entry) error {
			got = append(got, e.Key)
			return nil
		})
	}))
	if !slices.Equal(got, want) {
		t.Errorf("under %q: %q, want %q", prefix, got, want)
	}
}

func testScan(t *testing.T, s store.Store) {
	for _, key := range []string{"a/2", "a", "a-b/1", "a/1/x", "a/1", "b/*"} {
		must(t, store.Save(t.Context(), s, key, key, store.Forever))
	}
	wantKeys(t, s, "a/", "a/1", "a/1/x", "a/2")
	wantKeys(t, s, "*")
	must(t, s.Update(t.Context(), func(tx store.Tx) error { return errors.Join(store.DeletePrefix(tx, "a/"), tx.Delete("absent")) }))
	wantKeys(t, s, "", "a", "a-b/1", "b/*")
}

func testRollback(t *testing.T, s store.Store) {
	must(t, store.Save(t.Context(), s, "kept", 1, store.Forever))
	failure := errors.New("changed my mind")
	err := s.Update(t.Context(), func(tx store.Tx) error {
		return errors.Join(tx.Delete("kept"), store.Put(tx, "new", 1, store.Forever), failure)
	})
	if !errors.Is(err, failure) {
		t.Errorf("got %v", err)
	}
	wantKeys(t, s, "", "kept")
}

func testExpiry(t *testing.T, s store.Store) {
	must(t, store.Save(t.Context(), s, "live", 1, time.Now().Add(time.Hour)))
	must(t, store.Save(t.Context(), s, "dead", 1, store.Forever))
	must(t, store.Save(t.Context(), s, "dead", 1, time.Now().Add(-time.Second)))
	if _, err := store.Load[int](t.Context(), s, "dead"); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("an expired key: %v", err)
	}
	wantKeys(t, s, "", "live")
}

func testOwnWrites(t *testing.T, s store.Store) {
	must(t, s.Update(t.Context(), func(tx store.Tx) error {
		must(t, store.Put(tx, "k", 7, store.Forever))
		if n, err := store.Get[int](tx, "k"); n != 7 {
			t.Errorf("after a put: %d, %v", n, err)
		}
		must(t, tx.Delete("k"))
		if _, err := tx.Get("k"); !errors.Is(err, store.ErrNotFound) {
			t.Errorf("after a delete: %v", err)
		}
		must(t, errors.Join(store.Put(tx, "l", 8, store.Forever), store.Put(tx, "j", 6, store.Forever)))
		var seen []int
		must(t, store.Each(tx, "", func(_ string, n int) error { seen = append(seen, n); return nil }))
		if !slices.Equal(seen, []int{6, 8}) {
			t.Errorf("a scan found %d", seen)
		}
		return nil
	}))
}

func testUpdatesAreSerial(t *testing.T, a, b store.Store) {
	const writers = 20
	must(t, store.Save(t.Context(), a, "n", 0, store.Forever))
	var wg sync.WaitGroup
	for _, s := range slices.Repeat([]store.Store{a, b}, writers/2) {
		wg.Go(func() {
			if err := s.Update(t.Context(), func(tx store.Tx) error {
				n, err := store.Get[int](tx, "n")
				return errors.Join(err, store.Put(tx, "n", n+1, store.Forever))
			}); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n, err := store.Load[int](t.Context(), a, "n"); n != writers {
		t.Errorf("counted to %d, %v", n, err)
	}
}

func testBytes(t *testing.T, s store.Store) {
	for _, value := range []string{"", "\x00\xff\r\n"} {
		must(t, s.Update(t.Context(), func(tx store.Tx) error { return tx.Put("k", []byte(value), store.Forever) }))
		must(t, s.View(t.Context(), func(r store.Reader) error {
			got, err := r.Get("k")
			if string(got) != value {
				t.Errorf("got %q, want %q", got, value)
			}
			return err
		}))
	}
}

func testLongScan(t *testing.T, s store.Store) {
	var keys []string
	for i := range 2500 {
		keys = append(keys, fmt.Sprintf("k/é%04d", i))
	}
	must(t, s.Update(t.Context(), func(tx store.Tx) (err error) {
		for _, key := range append([]string{"k", "k0"}, keys...) {
			err = errors.Join(err, store.Put(tx, key, 1, store.Forever))
		}
		return err
	}))
	wantKeys(t, s, "k/", keys...)
}

func testSweep(t *testing.T, s store.Store) {
	past := time.Now().Add(-time.Hour)
	for key, expires := range map[string]time.Time{"dead": past, "renewed": past, "live": time.Now().Add(time.Hour), "kept": store.Forever} {
		must(t, store.Save(t.Context(), s, key, 1, expires))
	}
	must(t, store.Save(t.Context(), s, "renewed", 1, store.Forever))
	must(t, s.Sweep(t.Context()))
	must(t, s.Sync(t.Context()))
	wantKeys(t, s, "", "kept", "live", "renewed")
}
