package chain

import (
	"crypto/ed25519"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

func keyOf(seed string) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed([]byte(strings.Repeat(seed, ed25519.SeedSize)))
}

func signed(seq uint64) *Checkpoint {
	return new(Sign(keyOf("a"), Synced, replica, Position{File: 2, Offset: 300, Seq: seq, Hash: Hash{5}}, time.Unix(1800000000, 1)))
}

func TestACheckpointsSignatureCoversEveryField(t *testing.T) {
	if got, err := ParseCheckpoint(signed(4).Line()); err != nil || !reflect.DeepEqual(&got, signed(4)) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for name, tc := range map[string]struct {
		edit func(*Checkpoint)
		want string
	}{
		"kind":         {func(c *Checkpoint) { c.Kind = Retired }, "signature"},
		"time":         {func(c *Checkpoint) { c.Time = c.Time.Add(1) }, "signature"},
		"replica":      {func(c *Checkpoint) { c.Replica = NewReplica() }, "signature"},
		"file":         {func(c *Checkpoint) { c.File++ }, "signature"},
		"offset":       {func(c *Checkpoint) { c.Offset++ }, "signature"},
		"seq":          {func(c *Checkpoint) { c.Seq++ }, "signature"},
		"hash":         {func(c *Checkpoint) { c.Hash[31]++ }, "signature"},
		"key":          {func(c *Checkpoint) { c.Key = keyOf("b").Public().(ed25519.PublicKey) }, "signature"},
		"no signature": {func(c *Checkpoint) { c.Signature = nil }, "signature"},
		"format":       {func(c *Checkpoint) { c.Format++ }, "has format 2"},
		"a short key":  {func(c *Checkpoint) { c.Key = c.Key[1:] }, "not a checkpoint"},
		"a signed path for a replica": {
			func(c *Checkpoint) { *c = Sign(keyOf("a"), c.Kind, "../../../../../a", c.Position, c.Time) }, "not a checkpoint",
		},
		"signed, but too long": {
			func(c *Checkpoint) {
				*c = Sign(keyOf("a"), Kind(strings.Repeat("x", maxCheckpoint)), replica, c.Position, c.Time)
			}, "not a checkpoint",
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := signed(4)
			tc.edit(c)
			if _, err := ParseCheckpoint(c.Line()); err == nil || !strings.Contains(err.Error(), tc.want) {
				t.Errorf("got %v, want %q", err, tc.want)
			}
		})
	}
}

func writeFile(t *testing.T, path, text string) string {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestLastCheckpoint(t *testing.T) {
	first, second := string(signed(1).Line()), string(signed(2).Line())
	for name, tc := range map[string]struct {
		text string
		want uint64 // 0 for an error
	}{
		"one line":            {first, 1},
		"a long file":         {strings.Repeat(first, 100) + second, 2},
		"an unfinished write": {first + second[:len(second)-1], 1},
		"a damaged last line": {first + "x" + second, 0},
		"an empty file":       {"", 0},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := LastCheckpoint(writeFile(t, filepath.Join(t.TempDir(), "sig"), tc.text))
			if got.Seq != tc.want || (err != nil) != (tc.want == 0) {
				t.Errorf("got %+v, %v", got, err)
			}
		})
	}
}
