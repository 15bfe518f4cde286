package audit

import (
	"bytes"
	"os"
	"reflect"
	"runtime"
	"sync"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/index"
)

// writeTogether writes records in one batch, in order.
func writeTogether(l *Log, records ...*Record) []error {
	errs := make([]error, len(records))
	var writers sync.WaitGroup
	l.mu.Lock()
	for i, r := range records {
		r.Event = Call
		writers.Go(func() { errs[i] = l.Write(r) })
		for queued := 0; queued <= i; runtime.Gosched() {
			l.queue.mu.Lock()
			queued = len(l.queue.waiting)
			l.queue.mu.Unlock()
		}
	}
	l.mu.Unlock()
	writers.Wait()
	return errs
}

func TestABadRecordFailsAloneInItsBatch(t *testing.T) {
	l := open(t, Config{})
	var hooked []string
	l.OnRecord(func(r *Record, _ []byte) { hooked = append(hooked, r.Tool) })
	good := &Record{Tool: "c"}
	errs := writeTogether(l, &Record{Tool: "a"}, &Record{Tool: "b", Object: jsontext.Value("{")}, good)
	if errs[0] != nil || errs[1] == nil || errs[2] != nil || l.Failing() || len(hooked) != 2 || good.Time.IsZero() || good.DecisionID == "" {
		t.Errorf("got %v, hooks for %v, and %+v", errs, hooked, good)
	}
	wantTools(t, l, "a", "c")
	wantIntact(t, l)
}

func TestAWriteReturnsOnlyOnceTheFileHasTheRecord(t *testing.T) {
	l := open(t, Config{})
	var writers sync.WaitGroup
	var written sync.Map
	l.OnRecord(func(r *Record, _ []byte) { written.Store(r.DecisionID, l.end.Offset) })
	path := l.dir.Records(l.end.File)
	for range 16 {
		writers.Go(func() {
			for range 50 {
				r := Record{Event: Call}
				err := l.Write(&r)
				if end, ok := written.Load(r.DecisionID); err != nil || !ok || sizeOf(path) < end.(int64) {
					t.Errorf("the record ends at %v, the file at %d: %v", end, sizeOf(path), err)
				}
			}
		})
	}
	writers.Wait()
	wantIntact(t, l)
}

func TestAnIndexMadeWhileWritingIsThatOfTheFile(t *testing.T) {
	l := open(t, Config{})
	write(t, l, "a", "a", "b")
	if rows := l.indexing.Table().Summary().Rows; rows != 3 {
		t.Errorf("%d rows were added", rows)
	}
	l.indexing.mu.Lock() // as a query does
	write(t, l, "missed")
	l.indexing.mu.Unlock()
	write(t, l, "c")
	wantTools(t, l, "a", "a", "b", "missed", "c")
	write(t, l, "d")
	data, err := os.ReadFile(l.dir.Records(l.end.File))
	must(t, err)
	var read index.Builder
	must(t, read.Extend(bytes.NewReader(data), int64(len(data))))
	if !reflect.DeepEqual(l.indexing.Table(), read.Table()) {
		t.Errorf("written: %+v\nread:    %+v", l.indexing.Table(), read.Table())
	}
}

func TestTheIndexesOfFullFilesLeaveMemory(t *testing.T) {
	l := open(t, Config{FileBytes: 1500})
	write(t, l, numbered("t", 20)...)
	if must(t, l.StoreIndexes()); len(l.tables.building) != 1 || sizeOf(l.dir.Index(1)) == 0 {
		t.Errorf("%d indexes are in memory, and the first has %d bytes on disk", len(l.tables.building), sizeOf(l.dir.Index(1)))
	}
	wantTools(t, l, numbered("t", 20)...)
}
