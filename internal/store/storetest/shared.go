package storetest

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Copy is a follower's memory.
type Copy struct {
	mu     sync.Mutex
	values map[string]string
	wholes int
}

// Follow returns a copy of what a store has under a prefix.
func Follow(t *testing.T, s store.Store, prefix string) *Copy {
	t.Helper()
	c := new(Copy)
	must(t, s.Follow(t.Context(), store.Follower{Prefix: prefix, Apply: c.apply}))
	return c
}

func (c *Copy) apply(entries []store.Entry, whole bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if whole {
		c.values, c.wholes = map[string]string{}, c.wholes+1
	}
	for _, e := range entries {
		c.values[e.Key] = string(e.Value)
		if e.Value == nil {
			delete(c.values, e.Key)
		}
	}
	return nil
}

// Values returns what the copy holds, and how often it was given the whole.
func (c *Copy) Values() (values map[string]string, wholes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.values), c.wholes
}

// Want fails the test unless the copy holds exactly these keys and values, given in turn.
func (c *Copy) Want(t *testing.T, pairs ...string) {
	t.Helper()
	want := map[string]string{}
	for pair := range slices.Chunk(pairs, 2) {
		want[pair[0]] = pair[1]
	}
	if got, _ := c.Values(); !maps.Equal(got, want) {
		t.Errorf("the follower has %q, want %q", got, want)
	}
}

func testLocks(t *testing.T, a, b store.Store) {
	_, unlockOther, err := a.Lock(t.Context(), "another name")
	must(t, err)
	defer unlockOther()
	var wg sync.WaitGroup
	for _, s := range slices.Repeat([]store.Store{a, b}, 10) {
		memory := Follow(t, s, "n")
		wg.Go(func() {
			ctx, unlock, err := s.Lock(t.Context(), "n")
			if err == nil {
				defer unlock()
				// Read from memory, and written apart: only the lock makes this right.
				values, _ := memory.Values()
				err = s.Update(ctx, func(tx store.Tx) error { return tx.Put("n", []byte(values["n"]+"x"), store.Forever) })
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	Follow(t, a, "n").Want(t, "n", "xxxxxxxxxxxxxxxxxxxx")
}

func testFollowers(t *testing.T, a, b store.Store) {
	ctx := t.Context()
	must(t, errors.Join(store.Save(ctx, a, "f/old", 1, store.Forever), store.Save(ctx, a, "g", 1, store.Forever)))
	own, other := Follow(t, a, "f/"), Follow(t, b, "f/")
	other.Want(t, "f/old", "1")
	must(t, a.Update(ctx, func(tx store.Tx) error {
		return errors.Join(tx.Delete("f/old"), store.Put(tx, "f/new", 2, store.Forever), store.Put(tx, "g", 2, store.Forever))
	}))
	own.Want(t, "f/new", "2")
	must(t, b.Sync(ctx))
	must(t, b.Fresh())
	other.Want(t, "f/new", "2")

	must(t, store.Save(ctx, a, "f/new", 3, store.Forever))
	_ = b.Update(ctx, func(tx store.Tx) error {
		other.Want(t, "f/new", "3")
		return errors.Join(tx.Delete("f/new"), errors.New("changed my mind"))
	})
	must(t, b.Sync(ctx))
	other.Want(t, "f/new", "3")
	if _, wholes := other.Values(); wholes != 1 {
		t.Errorf("the whole was read %d times", wholes)
	}
}

func testAFailingFollower(t *testing.T, a, b store.Store) {
	c := new(Copy)
	must(t, b.Follow(t.Context(), store.Follower{Apply: func(entries []store.Entry, whole bool) error {
		if !whole {
			return errors.New("only the whole will do")
		}
		return c.apply(entries, whole)
	}}))
	must(t, errors.Join(store.Save(t.Context(), a, "1", 1, store.Forever), store.Save(t.Context(), a, "2", 2, store.Forever), b.Sync(t.Context())))
	c.Want(t, "1", "1", "2", "2")

	never := errors.New("nothing will do")
	if err := b.Follow(t.Context(), store.Follower{Apply: func([]store.Entry, bool) error { return never }}); !errors.Is(err, never) {
		t.Errorf("got %v", err)
	}
	must(t, store.Save(t.Context(), b, "3", 3, store.Forever))
}

func testALazyFollower(t *testing.T, a, b store.Store) {
	c := new(Copy)
	must(t, errors.Join(store.Save(t.Context(), a, "old", 1, store.Forever), b.Sync(t.Context())))
	must(t, b.Follow(t.Context(), store.Follower{Lazy: true, Apply: c.apply}))
	must(t, errors.Join(store.Save(t.Context(), a, "new", 2, store.Forever), b.Sync(t.Context())))
	c.Want(t, "new", "2")
}

func testFollowersSeeWholeUpdates(t *testing.T, a, b store.Store) {
	var wg sync.WaitGroup
	wg.Go(func() {
		for n := range 40 {
			if err := a.Update(t.Context(), func(tx store.Tx) error {
				return errors.Join(store.Put(tx, "left", n, store.Forever), store.Put(tx, "right", n, store.Forever))
			}); err != nil {
				t.Error(err)
			}
		}
	})
	var copies []*Copy
	for range 10 {
		c := new(Copy)
		copies = append(copies, c)
		if err := b.Follow(t.Context(), store.Follower{Apply: func(entries []store.Entry, whole bool) error {
			err := c.apply(entries, whole)
			if got, _ := c.Values(); got["left"] != got["right"] {
				t.Errorf("a follower has half of an update: %q", got)
			}
			return err
		}}); err != nil {
			t.Error(err)
		}
	}
	wg.Wait()
	must(t, b.Sync(t.Context()))
	for _, c := range copies {
		c.Want(t, "left", "39", "right", "39")
	}
}
