package audit

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

func open(t *testing.T, dir string) *Log {
	t.Helper()
	l, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func write(t *testing.T, l *Log, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if err := l.Write(&Record{Event: Call, Tool: tool, Human: "alice@example.com"}); err != nil {
			t.Fatal(err)
		}
	}
}

func tools(t *testing.T, lines []jsontext.Value, err error) (names []string) {
	t.Helper()
	for _, line := range lines {
		var r Record
		if err == nil {
			err = json.Unmarshal(line, &r)
		}
		names = append(names, r.Tool)
	}
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func last(t *testing.T, l *Log, f Filter, limit int) []string {
	t.Helper()
	lines, _, err := l.Last(t.Context(), f, limit)
	return tools(t, lines, err)
}

func TestReadingSpansFilesInBothDirections(t *testing.T) {
	l := open(t, t.TempDir())
	l.segmentBytes = 100 << 10
	var want []string
	for i := range 700 {
		want = append(want, fmt.Sprint("tool", i))
	}
	want[300] = strings.Repeat("long", 40000)
	write(t, l, want...)
	if segments, _ := l.segments(); len(segments) < 3 {
		t.Fatalf("only %d files", len(segments))
	}
	for _, limit := range []int{0, 1, 450, 700, 1000} {
		if got := last(t, l, Filter{}, limit); !slices.Equal(got, want[max(700-limit, 0):]) {
			t.Errorf("the last %d: got %d records, or the wrong ones", limit, len(got))
		}
	}
	var got []string
	for cursor := (Cursor{}); ; {
		lines, next, err := l.After(t.Context(), Filter{}, cursor, 64)
		if got = append(got, tools(t, lines, err)...); len(lines) == 0 {
			break
		}
		if cursor, err = ParseCursor(next.String()); err != nil {
			t.Fatal(err)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("following gave %d records, or the wrong ones", len(got))
	}
}

func TestFilters(t *testing.T) {
	l := open(t, t.TempDir())
	write(t, l, "a", "b", "a")
	soon := time.Now().Add(time.Minute)
	for filter, want := range map[Filter]int{
		{Tool: "a"}: 2, {Tool: "A"}: 0, {Human: "ALICE@example.com"}: 3, {Tool: "a", Event: Admin}: 0, {Since: soon}: 0, {Until: soon}: 3,
	} {
		if got := last(t, l, filter, 10); len(got) != want {
			t.Errorf("%+v: %q", filter, got)
		}
	}
}

func TestALineCutShortCostsNoOtherRecord(t *testing.T) {
	dir := t.TempDir()
	l := open(t, dir)
	write(t, l, "before", "cut")
	l.Close()
	if err := l.Write(&Record{}); err == nil {
		t.Error("a closed log took a record")
	}
	if err := os.Truncate(l.path(1), l.end.offset-20); err != nil {
		t.Fatal(err)
	}
	l = open(t, dir)
	write(t, l, "after")
	if got := last(t, l, Filter{}, 10); !slices.Equal(got, []string{"before", "after"}) {
		t.Errorf("got %q", got)
	}
}

func TestHostileTextStaysOnItsLine(t *testing.T) {
	l := open(t, t.TempDir())
	write(t, l, "a\n{\"decision\":\"allow\"}\r\u2028\x1b[2J\xff")
	data, _ := os.ReadFile(l.path(1))
	if bytes.IndexAny(data, "\n\r\u2028\x1b") != len(data)-1 || !jsontext.Value(data).IsValid() {
		t.Errorf("got %q", data)
	}
}

func TestRecordsDoNotVanishIntoADeletedFile(t *testing.T) {
	dir := t.TempDir()
	l := open(t, dir)
	write(t, l, "gone")
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	if err := l.Sync(); err != nil {
		t.Fatal(err)
	}
	write(t, l, "kept")
	if got := last(t, l, Filter{}, 10); !slices.Equal(got, []string{"kept"}) {
		t.Errorf("got %q", got)
	}
}
