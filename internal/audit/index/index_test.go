package index

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// line returns a record of that second since 1970. members is empty or begins with a comma.
func line(second int64, members string) string {
	return fmt.Sprintf(`{"time":%q%s}`+"\n", time.Unix(second, 0).UTC().Format(time.RFC3339), members)
}

func build(t *testing.T, text string) *Builder {
	t.Helper()
	b := new(Builder)
	check(t, b.Extend(strings.NewReader(text), int64(len(text))))
	return b
}

// contents is all that a table holds, decoded.
type contents struct {
	Summary
	fields         [Fields][]string
	sums           [ids][]uint32
	times, offsets []int64
}

func read(table Table) (c contents, failure error) {
	c.Summary = table.Summary()
	for f := range Fields {
		column, err := table.Column(f)
		failure = errors.Join(failure, err)
		for _, code := range column.Codes {
			c.fields[f] = append(c.fields[f], column.Values[code])
		}
	}
	var err error
	for id := range ids {
		c.sums[id], err = table.Sums(id)
		failure = errors.Join(failure, err)
	}
	c.times, err = table.Times()
	failure = errors.Join(failure, err)
	c.offsets, err = table.Offsets()
	return c, errors.Join(failure, err)
}

// sample's clock goes back once, and its tool first changes on the third row.
var sample = line(20, `,"tool":"a","trace_id":"t1"`) + line(10, `,"tool":"a"`) + line(30, `,"tool":"b"`) + line(25, ``)

func TestRows(t *testing.T) {
	got := must(read(build(t, sample).Table()))
	if want := (Summary{Rows: 4, Size: int64(len(sample)), Earliest: 10e9, Latest: 30e9}); got.Summary != want {
		t.Errorf("summary: %+v", got.Summary)
	}
	if !slices.Equal(got.fields[Tool], []string{"a", "a", "b", ""}) || !slices.Equal(got.times, []int64{20e9, 10e9, 30e9, 25e9}) ||
		!slices.Equal(got.sums[TraceID], []uint32{Sum([]byte("t1")), 0, 0, 0}) || got.sums[TraceID][0] == 0 {
		t.Errorf("got %+v", got)
	}
	for i, text := range slices.Collect(strings.Lines(sample)) {
		if !strings.HasPrefix(sample[got.offsets[i]:], text) {
			t.Errorf("row %d is not at %d", i, got.offsets[i])
		}
	}
}

// A caller chooses a call's arguments, and must not choose how the record is indexed.
func TestOnlyARecordsOwnMembersAreIndexed(t *testing.T) {
	for members, want := range map[string]string{
		`,"tool":"a","arguments":{"x":1,"tool":"b"}`:  "a",
		`,"arguments":[{"tool":"b"},"]}"],"tool":"a"`: "a",
		`,"tool":"a","message":"\",\"tool\":\"b"`:     "a",
		`,"message":"ends with \\","tool":"a"`:        "a",
		`,"tool":"\"\u00e9\n"`:                        "\"é\n",
		`,"Tool":"b"`:                                 "",
	} {
		if got := must(read(build(t, line(1, members)).Table())).fields[Tool]; !slices.Equal(got, []string{want}) {
			t.Errorf("%s: got %q", members, got)
		}
	}
}

func TestADamagedLineIsSkipped(t *testing.T) {
	whole := line(1, `,"tool":"a","arguments":{"b":["\\"]}`)
	damaged := []string{"[]", `{"tool":"a"}`, `{"time":"yesterday"}`, "\x00\x00"}
	for n := range len(whole) - 1 {
		damaged = append(damaged, whole[:n])
	}
	for _, text := range damaged {
		if got := must(read(build(t, text+"\n"+whole).Table())); !slices.Equal(got.offsets, []int64{int64(len(text) + 1)}) {
			t.Errorf("%q: rows at %v", text, got.offsets)
		}
	}
}

func TestAFileMayGrowByAnyStep(t *testing.T) {
	want := must(read(build(t, sample).Table()))
	for size := range len(sample) {
		b := build(t, sample[:size])
		early := b.Table()
		before := must(read(early))
		check(t, b.Extend(strings.NewReader(sample), int64(len(sample))))
		if got := must(read(b.Table())); !reflect.DeepEqual(got, want) {
			t.Errorf("by way of %d bytes: %+v", size, got)
		}
		if before.Rows != strings.Count(sample[:size], "\n") || !reflect.DeepEqual(must(read(early)), before) {
			t.Errorf("the table of %d bytes is wrong, or has changed: %+v", size, before)
		}
	}
}

func TestAdd(t *testing.T) {
	for name, tc := range map[string]struct {
		fields [Fields]string
		start  int64
		rows   int
	}{
		"the next line":                 {[Fields]string{Tool: "é"}, 0, 1},
		"a later line":                  {[Fields]string{Tool: "é"}, 1, 0},
		"text that the encoder changes": {[Fields]string{Tool: "\xff"}, 0, 0},
		"a character split over fields": {[Fields]string{Method: "\xc3", Tool: "\xa9"}, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			var b Builder
			b.Add(&Row{Fields: tc.fields, Time: time.Unix(1, 0)}, tc.start, 50)
			if got := b.Table().Summary(); got.Rows != tc.rows || got.Size != int64(50*tc.rows) {
				t.Errorf("got %+v", got)
			}
		})
	}
}

// saved writes a file of records, and returns its description and its index.
func saved(t *testing.T, text string, modified int64) (fs.FileInfo, []byte) {
	path := filepath.Join(t.TempDir(), "records")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	check(t, os.Chtimes(path, time.Time{}, time.Unix(modified, 0)))
	source := must(os.Stat(path))
	return source, build(t, text).Encode(source)
}

func load(path string, data []byte, source fs.FileInfo) (contents, error) {
	if err := os.WriteFile(path, data, 0o600); err != nil {
		return contents{}, err
	}
	table, err := Open(path, source)
	if err != nil {
		return contents{}, err
	}
	defer table.Close()
	return read(table)
}

func TestAStoredIndexIsTheOneThatWasBuilt(t *testing.T) {
	var many strings.Builder // with more tools than one byte can number
	for i := range int64(300) {
		many.WriteString(line(i, fmt.Sprintf(`,"tool":"t%d"`, i)))
	}
	for _, text := range []string{"", sample, many.String()} {
		source, data := saved(t, text, 1)
		if got, err := load(filepath.Join(t.TempDir(), "idx"), data, source); err != nil || !reflect.DeepEqual(got, must(read(build(t, text).Table()))) {
			t.Errorf("of %d bytes: got %+v, %v", len(text), got, err)
		}
	}
}

func TestAStaleOrDamagedIndexIsRefused(t *testing.T) {
	source, data := saved(t, sample, 1)
	path := filepath.Join(t.TempDir(), "idx")
	wantStale := func(what string, data []byte, source fs.FileInfo) {
		t.Helper()
		if _, err := load(path, data, source); !errors.Is(err, ErrStale) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	touched, _ := saved(t, sample, 2)
	wantStale("the records were touched", data, touched)
	grown, _ := saved(t, sample+"\n", 1)
	wantStale("the records have grown", data, grown)
	for i := range data {
		changed := slices.Clone(data)
		changed[i] ^= 1
		wantStale(fmt.Sprint("changed at ", i), changed, source)
		wantStale(fmt.Sprint("cut at ", i), data[:i], source)
	}
	// Whoever can write the file can correct its checksum too. Huge numbers must still allocate nothing.
	for what, at := range map[string]int{"magic": 7, "rows": 31, "size": 39, "a section's offset": 63, "a section's length": 71} {
		for _, top := range []byte{0x7f, 0xff} {
			changed := slices.Clone(data)
			changed[at] = top
			order.PutUint32(changed[headerSize:], crc32.Checksum(changed[:headerSize], castagnoli))
			wantStale(what, changed, source)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
