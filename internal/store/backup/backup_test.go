package backup_test

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/backup"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/bolt"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

func emptyStore(t *testing.T) store.Store {
	st, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
	must(t, err)
	t.Cleanup(func() { _ = st.Close() })
	return st
}

func parseKey(t *testing.T, encoded string, old ...string) *sealed.Key {
	key, err := sealed.Parse(encoded, old...)
	must(t, err)
	return key
}

func restore(t *testing.T, st store.Store, c *backup.Contents, key *sealed.Key) {
	must(t, st.Update(t.Context(), func(tx store.Tx) error { return c.Restore(tx, key) }))
}

var sample = &backup.Contents{CreatedAt: time.Unix(1800000000, 0).UTC(), Entries: []store.Entry{
	{Key: "policy/a", Value: []byte("\x00\xff\n")},
	{Key: "session/é\n", Value: []byte(`{}`), Expires: time.Unix(4000000000, 0).UTC()},
}}

func fileOf(t *testing.T, c *backup.Contents, key *sealed.Key) string {
	var file bytes.Buffer
	must(t, c.Write(&file, key))
	return file.String()
}

func TestWhatARestoreDoesToEachKey(t *testing.T) {
	// A key is "old" when the backup is taken, and "new" by the time of the restore.
	const restored, dropped, kept, host = "old", "", "new", "state/hosts/acme/"
	keys := map[string]string{
		"policy/hosts/acme":            restored,
		"policy/hosts/codes/teams/a":   restored,
		"session/1":                    restored,
		host + "users/a/password":      restored,
		host + "servers/codes/catalog": restored,
		"state/hosts/codes/keys":       restored,

		"approval/1":                dropped,
		"approval-slot/1":           dropped,
		"consent/1":                 dropped,
		"console/1":                 dropped,
		"delegation/1":              dropped,
		"overlap/1":                 dropped,
		host + "browsers/1":         dropped,
		host + "codes/1":            dropped,
		host + "trips/1":            dropped,
		host + "logins/1":           dropped,
		host + "passkey-owners/1":   dropped,
		host + "users/a/invitation": dropped,
		host + "users/a/passkeys":   dropped,

		sealed.CheckKey:                     kept,
		"throttle/1":                        kept,
		host + "assertions/1":               kept,
		host + "refresh/1":                  kept,
		host + "sequence-rules/r/windows/1": kept,
	}
	st := emptyStore(t)
	fill := func(value string) {
		must(t, st.Update(t.Context(), func(tx store.Tx) (err error) {
			for key := range keys {
				err = errors.Join(err, store.Put(tx, key, value, store.Forever))
			}
			return err
		}))
	}
	fill("old")
	taken, err := backup.Take(t.Context(), st)
	must(t, err)
	keys["session/later"], keys[host+"refresh/later"] = dropped, kept
	fill("new")
	restore(t, st, taken, parseKey(t, secretKey))
	for key, want := range keys {
		if got, _ := store.Load[string](t.Context(), st, key); got != want {
			t.Errorf("%s is %q, want %q", key, got, want)
		}
	}
}

func TestAFileIsReadOnlyWithItsKey(t *testing.T) {
	file, next := fileOf(t, sample, parseKey(t, secretKey)), sealed.Generate()
	for _, key := range []*sealed.Key{parseKey(t, secretKey), parseKey(t, next, secretKey)} {
		if got, err := backup.Read(strings.NewReader(file), key); err != nil || !reflect.DeepEqual(got, sample) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
	if _, err := backup.Read(strings.NewReader(file), parseKey(t, next)); !errors.Is(err, backup.ErrUnusable) {
		t.Errorf("with another key: %v", err)
	}
}

func TestAnyChangeMakesAFileUnusable(t *testing.T) {
	key := parseKey(t, secretKey)
	file := fileOf(t, sample, key)
	l := strings.SplitAfter(file, "\n")
	changed := []string{
		l[0] + l[2] + l[1] + l[3],
		l[0] + l[1] + l[1] + l[2] + l[3],
		l[0] + l[1] + l[3] + l[2],
		l[1] + l[2] + l[3],
		file + l[1],
	}
	for i := range len(file) - 1 {
		changed = append(changed, file[:i], file[:i]+string(file[i]^1)+file[i+1:])
	}
	for _, text := range changed {
		if got, err := backup.Read(strings.NewReader(text), key); got != nil || !errors.Is(err, backup.ErrUnusable) {
			t.Errorf("got %v for\n%s", err, text)
		}
	}
	if _, err := backup.Read(io.MultiReader(strings.NewReader(file), iotest.ErrReader(io.ErrUnexpectedEOF)), key); !errors.Is(err, backup.ErrUnusable) {
		t.Errorf("from a connection that broke: %v", err)
	}
}

func TestWriteReportsAFailedWrite(t *testing.T) {
	r, w := io.Pipe()
	must(t, r.Close())
	if err := sample.Write(w, parseKey(t, secretKey)); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

func TestARestoreKeepsExpiriesAndSealsWithThePresentKey(t *testing.T) {
	from, to, old, next := emptyStore(t), emptyStore(t), parseKey(t, secretKey), sealed.Generate()
	expires := time.Now().Add(time.Hour).Truncate(time.Second)
	must(t, old.Save(t.Context(), from, "session/1", "secret", expires))
	taken, err := backup.Take(t.Context(), from)
	must(t, err)
	taken.Entries = append(taken.Entries, store.Entry{Key: "session/2", Value: []byte("1"), Expires: time.Unix(1, 0)})
	restore(t, to, taken, parseKey(t, next, secretKey))

	var value string
	must(t, parseKey(t, next).Load(t.Context(), to, "session/1", &value))
	now, err := backup.Take(t.Context(), to)
	if err != nil || value != "secret" || len(now.Entries) != 1 || !now.Entries[0].Expires.Equal(expires) {
		t.Errorf("got %q in %+v, %v", value, now, err)
	}
}
