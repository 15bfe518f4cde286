package bolt

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/storetest"
)

func open(t *testing.T) *Store {
	t.Helper()
	s, err := Open(filepath.Join(t.TempDir(), "db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) (a, b store.Store) {
		s := open(t)
		return s, s
	})
}

func TestALaterFormatIsRefusedUntouched(t *testing.T) {
	s := open(t)
	path := s.db.Path()
	if err := s.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) }); err != nil {
		t.Fatal(err)
	}
	s.Close()
	before, _ := os.ReadFile(path)
	_, err := Open(path)
	if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), "upgrade mcpgate") || !bytes.Equal(before, after) {
		t.Errorf("got %v", err)
	}
}

func TestSweepRemovesOnlyTheExpired(t *testing.T) {
	s := open(t)
	for key, expires := range map[string]time.Time{"dead": time.Unix(1, 0), "live": time.Now().Add(time.Hour), "kept": store.Forever} {
		if err := store.Save(t.Context(), s, key, 1, expires); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.Sweep(t.Context()); err != nil {
		t.Fatal(err)
	}
	_ = s.db.View(func(tx *bbolt.Tx) error {
		if data := tx.Bucket(dataBucket); data.Get([]byte("dead")) != nil || data.Stats().KeyN != 2 {
			t.Errorf("%d keys are left", data.Stats().KeyN)
		}
		return nil
	})
}
