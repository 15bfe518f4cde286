package audit

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/index"
)

var errEnough = errors.New("enough records")

// Last returns the newest matching records of all replicas, oldest first, and
// the end of the log. For a DecisionID, the decision counts before its outcome.
func (l *Log) Last(ctx context.Context, f Filter, limit int) ([]jsontext.Value, Cursor, error) {
	sources, err := l.sources()
	if err != nil || limit == 0 {
		return nil, l.endOf(sources), err
	}
	var found []jsontext.Value
	err = l.backward(ctx, sources, f, func(_ *Record, line []byte) error {
		found = append(found, line)
		if len(found) == limit && f.DecisionID == "" {
			return errEnough
		}
		return nil
	})
	slices.Reverse(found)
	return found[:min(len(found), limit)], l.endOf(sources), err
}

// Each calls fn with every matching record, the newest first. To count records, [Log.Count] is far quicker.
func (l *Log) Each(ctx context.Context, f Filter, fn func(*Record) error) error {
	sources, err := l.sources()
	if err != nil {
		return err
	}
	return l.backward(ctx, sources, f, func(r *Record, _ []byte) error { return fn(r) })
}

func (l *Log) backward(ctx context.Context, sources []*source, f Filter, fn func(*Record, []byte) error) error {
	q, err := l.joined(ctx, sources, f)
	if err != nil {
		return err
	}
	return merge(ctx, l.walkers(sources, q, true), fn)
}

// After returns the matching records that follow a cursor, and where it stopped.
func (l *Log) After(ctx context.Context, f Filter, from Cursor, limit int) ([]jsontext.Value, Cursor, error) {
	sources, err := l.sources()
	if err != nil || limit == 0 {
		return nil, from, err
	}
	q, err := l.joined(ctx, sources, f)
	if err != nil {
		return nil, from, err
	}
	walkers, floor := l.walkers(sources, q, false), time.Unix(from.floor, 0)
	for _, w := range walkers {
		var known bool
		w.at, known = from.places[w.replica]
		if !known && from.floor > 0 && q.Since.Before(floor) {
			w.query = new(*q)
			w.query.Since = floor
		}
		w.files = slices.DeleteFunc(w.files, func(file int) bool { return file < w.at.file })
	}
	var found []jsontext.Value
	err = merge(ctx, walkers, func(_ *Record, line []byte) error {
		found = append(found, line)
		if len(found) == limit {
			return errEnough
		}
		return nil
	})
	next := Cursor{floor: from.floor, places: map[string]place{}}
	maps.Copy(next.places, from.places)
	for _, w := range walkers {
		// A chain that is still being copied stays under the floor until it gets there.
		if _, known := from.places[w.replica]; known || w.taken || from.floor == 0 {
			next.places[w.replica] = w.at
		}
	}
	return found, next, err
}

// maxJoined is how many approvals of one trace, the newest, are followed.
const maxJoined = 10000

// joined makes a query. For a TraceID it also looks up the trace's approvals, whose records match too.
func (l *Log) joined(ctx context.Context, sources []*source, f Filter) (*query, error) {
	q := newQuery(f)
	if f.TraceID == "" {
		return q, nil
	}
	q.approvals, q.approvalSums = map[string]bool{}, map[uint32]bool{}
	search := newQuery(Filter{TraceID: f.TraceID})
	search.onlyApprovals = true
	return q, merge(ctx, l.walkers(sources, search, true), func(r *Record, _ []byte) error {
		if r.ApprovalID != "" {
			q.approvals[r.ApprovalID], q.approvalSums[index.Sum([]byte(r.ApprovalID))] = true, true
		}
		if len(q.approvals) == maxJoined {
			return errEnough
		}
		return nil
	})
}

// walker goes through one chain's matching records, a file at a time.
type walker struct {
	*source
	tables   *tables
	query    *query
	backward bool
	files    []int // those yet to be looked at
	// hits are what is left of the file at.file, the next one last.
	hits []hit
	// at is where a forward walk would resume.
	at    place
	taken bool
	open  *os.File
}

// hit is a line that may match. It ends at its newline, at or before end.
type hit struct{ time, offset, end int64 }

func (l *Log) walkers(sources []*source, q *query, backward bool) (all []*walker) {
	for _, s := range sources {
		w := &walker{source: s, tables: &l.tables, query: q, backward: backward, files: slices.Clone(s.files)}
		if backward {
			slices.Reverse(w.files)
		}
		all = append(all, w)
	}
	return all
}

// merge calls fn with the walkers' records in order of time. fn may keep the line.
func merge(ctx context.Context, walkers []*walker, fn func(*Record, []byte) error) error {
	defer func() {
		for _, w := range walkers {
			w.closeFile()
		}
	}()
	for {
		var best *walker
		for _, w := range walkers {
			if err := w.fill(ctx); err != nil {
				return err
			}
			if len(w.hits) > 0 && (best == nil || (w.next().time < best.next().time) != w.backward) {
				best = w
			}
		}
		if best == nil {
			return nil
		}
		line, err := best.take()
		var r Record
		if err == nil && json.Unmarshal(line, &r) == nil && best.query.matches(&r) {
			err = fn(&r, line)
		}
		if errors.Is(err, errEnough) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (w *walker) next() hit { return w.hits[len(w.hits)-1] }

// fill goes on to the next file that has hits, if this one has no more.
func (w *walker) fill(ctx context.Context) error {
	for len(w.hits) == 0 && len(w.files) > 0 && ctx.Err() == nil {
		w.closeFile()
		if w.files[0] != w.at.file {
			w.at = place{file: w.files[0]}
		}
		w.files = w.files[1:]
		if err := w.tables.with(w.source, w.at.file, w.load); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (w *walker) load(t index.Table) error {
	size, first := t.Summary().Size, 0
	if w.at.file == w.last() {
		size = min(size, w.size) // the index may have gone on since
	}
	if w.at.offset >= size {
		return nil
	}
	if w.at.offset > 0 {
		offsets, err := t.Offsets()
		if err != nil {
			return err
		}
		// A cursor can be inside a line of a copy that was still arriving.
		var exact bool
		first, exact = slices.BinarySearch(offsets, w.at.offset)
		if !exact && first > 0 {
			first--
		}
	}
	rows, err := w.query.rows(t, first)
	if err != nil {
		return err
	}
	if len(rows) > 0 {
		w.hits, err = locate(t, rows, size)
		if err != nil {
			return err
		}
	}
	if len(w.hits) == 0 {
		w.at.offset = size
	} else if !w.backward {
		slices.Reverse(w.hits)
	}
	return nil
}

// locate finds the rows that begin before size.
func locate(t index.Table, rows []int32, size int64) ([]hit, error) {
	offsets, err1 := t.Offsets()
	times, err2 := t.Times()
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	hits := make([]hit, 0, len(rows))
	for _, row := range rows {
		h := hit{times[row], offsets[row], t.Summary().Size}
		if int(row)+1 < len(offsets) {
			h.end = offsets[row+1]
		}
		if h.offset < size {
			hits = append(hits, h)
		}
	}
	return hits, nil
}

// take reads the next hit. The line is empty if its file has gone.
func (w *walker) take() ([]byte, error) {
	h := w.next()
	w.hits, w.at.offset, w.taken = w.hits[:len(w.hits)-1], h.end, true
	if w.open == nil {
		var err error
		w.open, err = os.Open(w.dir.Records(w.at.file))
		if errors.Is(err, fs.ErrNotExist) {
			w.hits = nil
			return nil, nil
		} else if err != nil {
			return nil, err
		}
	}
	line := make([]byte, min(h.end-h.offset, chain.MaxLine))
	if _, err := w.open.ReadAt(line, h.offset); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	line, _, _ = bytes.Cut(line, []byte("\n"))
	return line, nil
}

func (w *walker) closeFile() {
	if w.open != nil {
		_, w.open = w.open.Close(), nil
	}
}
