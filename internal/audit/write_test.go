package audit

import (
	"runtime"
	"sync"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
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
