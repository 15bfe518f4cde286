package audit

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/verify"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, cfg Config) *Log {
	t.Helper()
	if cfg.Dir == "" {
		cfg.Dir = filepath.Join(t.TempDir(), "audit")
	}
	l, err := cfg.Open()
	must(t, err)
	t.Cleanup(func() { l.Close() })
	return l
}

// kill leaves the files as the death of the process would.
func kill(l *Log) {
	l.closed = true
	l.file.Close()
}

func write(t *testing.T, l *Log, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		must(t, l.Write(&Record{Event: Call, Tool: tool, Human: "alice@example.com"}))
	}
}

func numbered(prefix string, n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprint(prefix, i))
	}
	return names
}

func tools(t testing.TB, lines []jsontext.Value, err error) (names []string) {
	t.Helper()
	must(t, err)
	for _, line := range lines {
		var r Record
		must(t, json.Unmarshal(line, &r))
		names = append(names, r.Tool)
	}
	return names
}

func last(t testing.TB, l *Log, f Filter, limit int) []string {
	t.Helper()
	lines, _, err := l.Last(t.Context(), f, limit)
	return tools(t, lines, err)
}

func wantTools(t *testing.T, l *Log, want ...string) {
	t.Helper()
	if got := last(t, l, Filter{}, 1000); !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
}

func reports(t *testing.T, l *Log) []verify.Report {
	t.Helper()
	keys, err := chain.ReadKeys(l.dir.PublicKeys())
	must(t, err)
	all, err := verify.Log(t.Context(), l.dir, verify.Options{Keys: keys})
	must(t, err)
	return all
}

func wantIntact(t *testing.T, l *Log) verify.Report {
	t.Helper()
	all := reports(t, l)
	for _, r := range all {
		if len(r.Faults) > 0 {
			t.Fatalf("%s: %+v", r.Dir, r.Faults)
		}
	}
	return all[0]
}

func wantFault(t *testing.T, l *Log, text string) {
	t.Helper()
	if faults := reports(t, l)[0].Faults; !strings.Contains(fmt.Sprint(faults), text) {
		t.Errorf("got %+v, want %q", faults, text)
	}
}

func TestAKilledLogGoesOnAndVerifies(t *testing.T) {
	l := open(t, Config{})
	write(t, l, "signed")
	must(t, l.Sync())
	write(t, l, "unsigned", "torn")
	kill(l)
	must(t, os.Truncate(l.dir.Records(1), l.end.Offset-20))
	must(t, extend(l.dir.Checkpoints(1), []byte(`{"format":1,"checkp`)))
	if r := wantIntact(t, l); r.Signed != 1 || r.Last != 2 || len(r.Notes) != 2 {
		t.Errorf("before the restart: %+v", r)
	}

	again := open(t, l.cfg)
	write(t, again, "after")
	must(t, again.Close())
	wantTools(t, again, "signed", "unsigned", "after")
	if r := wantIntact(t, again); r.Signed != 3 || r.Replica != l.Replica() || len(r.Notes) != 0 {
		t.Errorf("after the restart: %+v", r)
	}
	if again.Write(&Record{}) == nil {
		t.Error("a closed log took a record")
	}
}

func TestACrashInTheMiddleOfRotation(t *testing.T) {
	l := open(t, Config{})
	write(t, l, "a")
	next := l.end
	next.File, next.Offset = 2, 0
	_, _, err := l.signer.append(chain.Opened, next)
	must(t, err)
	kill(l)
	wantIntact(t, l)
	l = open(t, l.cfg)
	write(t, l, "b")
	wantTools(t, l, "a", "b")
	wantIntact(t, l)
}

func TestARestartDoesNotSignWhatWasDoneMeanwhile(t *testing.T) {
	for name, tc := range map[string]struct {
		damage func(*Log) error
		want   string
	}{
		"all removed": {func(l *Log) error { return os.RemoveAll(l.cfg.Dir) }, "records 1 to 2 were removed"},
		"cut, with its checkpoints": {func(l *Log) error {
			data, _ := os.ReadFile(l.dir.Records(1))
			_ = os.Remove(l.dir.Checkpoints(1))
			return os.Truncate(l.dir.Records(1), int64(bytes.IndexByte(data, '\n')+1))
		}, "record 2 was removed"},
		"continued": {func(l *Log) error {
			line, _ := chain.Append([]byte(`{"tool":"forged"`), l.replica, 3, l.end.Hash)
			return extend(l.dir.Records(1), line)
		}, "record 3 was inserted, at 00000001.jsonl:3"},
	} {
		t.Run(name, func(t *testing.T) {
			l := open(t, Config{})
			write(t, l, "a", "b")
			must(t, l.Close())
			must(t, tc.damage(l))
			l = open(t, l.cfg)
			write(t, l, "c", "d")
			wantFault(t, l, tc.want)
		})
	}
}

func TestTheKeyCanChange(t *testing.T) {
	l := open(t, Config{})
	write(t, l, "a")
	must(t, l.Close())
	must(t, os.Remove(l.dir.PrivateKey()))
	l = open(t, Config{Dir: l.cfg.Dir})
	write(t, l, "b")
	must(t, l.Close())
	if r := wantIntact(t, l); r.Signed != 2 {
		t.Errorf("got %+v", r)
	}
}

func TestHostileTextStaysOnItsLine(t *testing.T) {
	l := open(t, Config{})
	write(t, l, "a\n{\"decision\":\"allow\"}\r\u2028\x1b[2J\xff", `","replica":"x","seq":9,"hash":"`)
	data, _ := os.ReadFile(l.dir.Records(1))
	for line := range bytes.Lines(data) {
		if bytes.IndexAny(line, "\n\r\u2028\x1b") != len(line)-1 || !jsontext.Value(line).IsValid() {
			t.Errorf("got %q", line)
		}
	}
	if r := wantIntact(t, l); r.Records != 2 {
		t.Errorf("got %+v", r)
	}
}

func TestRecordsDoNotVanishIntoADeletedFile(t *testing.T) {
	l := open(t, Config{})
	write(t, l, "gone")
	must(t, os.RemoveAll(l.cfg.Dir))
	must(t, l.Sync())
	write(t, l, "kept")
	wantTools(t, l, "kept")
	wantFault(t, l, "record 1 was removed with the file 00000001.jsonl")
}

func TestWritersReadersAndChoresAtOnce(t *testing.T) {
	l := open(t, Config{FileBytes: 20 << 10})
	var hooked [][]byte
	l.OnRecord(func(_ *Record, line []byte) { hooked = append(hooked, bytes.Clone(line)) })
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() { write(t, l, numbered("t", 100)...) })
	}
	wg.Go(func() {
		for range 10 {
			_, err := l.Maintain(t.Context())
			must(t, err)
			must(t, l.Sync())
			last(t, l, Filter{Tool: "t1"}, 10)
			wantIntact(t, l)
		}
	})
	wg.Wait()
	lines, _, err := l.Last(t.Context(), Filter{}, 1000)
	if must(t, err); len(lines) != 400 || !slices.EqualFunc(lines, hooked, func(a jsontext.Value, b []byte) bool { return bytes.Equal(a, b) }) {
		t.Errorf("the log has %d records, and the hook saw %d, or others", len(lines), len(hooked))
	}
}

// clock is a time that a test moves.
type clock struct{ time.Time }

func (c *clock) now() time.Time { c.Time = c.Add(time.Millisecond); return c.Time }

func maintain(t *testing.T, l *Log) int {
	t.Helper()
	must(t, l.Sync())
	removed, err := l.Maintain(t.Context())
	must(t, err)
	return len(removed)
}

func TestRetentionByAgeWorksOnAQuietLog(t *testing.T) {
	const day = 24 * time.Hour
	c := &clock{time.Now()}
	l := open(t, Config{MaxAge: 3 * day, Now: c.now})
	for _, tool := range numbered("day", 6) {
		write(t, l, tool)
		c.Time = c.Add(day)
		maintain(t, l)
	}
	wantTools(t, l, "day3", "day4", "day5")
	if r := wantIntact(t, l); r.Retired != 3 || r.Records != 3 {
		t.Errorf("got %+v", r)
	}
	c.Time = c.Add(10 * day)
	maintain(t, l)
	wantTools(t, l)
	if r := wantIntact(t, l); r.Retired != 6 {
		t.Errorf("with nothing left: %+v", r)
	}
}

func TestRetentionBySizeIsToldFromDeletion(t *testing.T) {
	l := open(t, Config{FileBytes: 4 << 10, MaxBytes: 30 << 10})
	write(t, l, numbered("t", 150)...)
	if maintain(t, l) == 0 || maintain(t, l) != 0 {
		t.Fatal("retention must remove files, once")
	}
	var total int64
	files, _ := l.dir.Files()
	for _, file := range files {
		total += sizeOf(l.dir.Records(file)) + sizeOf(l.dir.Checkpoints(file)) + sizeOf(l.dir.Index(file))
	}
	r := wantIntact(t, l)
	if total > 30<<10 || total < 20<<10 || r.Retired+r.Records != 150 {
		t.Errorf("%d bytes are left: %+v", total, r)
	}
	must(t, os.Remove(l.dir.Records(files[0])))
	must(t, os.Remove(l.dir.Checkpoints(files[0])))
	wantFault(t, l, fmt.Sprintf("records %d to ", r.Retired+1))
}

func TestAnOldFileUnderANewNumberDoesNotRetireThoseBetween(t *testing.T) {
	c := &clock{time.Now()}
	l := open(t, Config{FileBytes: 1, MaxAge: time.Hour, Now: c.now})
	write(t, l, "old", "old")
	c.Time = c.Add(2 * time.Hour)
	write(t, l, "secret", "secret", "new")
	for _, path := range []func(int) string{l.dir.Records, l.dir.Checkpoints} {
		must(t, os.Rename(path(1), path(4)))
		must(t, os.Remove(path(2)))
		must(t, os.Remove(path(3)))
	}
	if maintain(t, l) != 0 {
		t.Error("it was retired")
	}
	wantFault(t, l, "removed")
}
