package audit

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/index"
)

// source is one replica's chain as it was when a query began.
type source struct {
	replica string
	dir     chain.Dir
	files   []int
	// size is how much of the last file counts, and changed when it last grew.
	size    int64
	changed time.Time
	own     bool
}

// sources returns this replica's chain, and then the copies that have records.
func (l *Log) sources() ([]*source, error) {
	l.mu.Lock()
	end := l.end
	l.mu.Unlock()
	files, err := l.dir.Files()
	if err != nil {
		return nil, err
	}
	files = append(slices.DeleteFunc(files, func(n int) bool { return n >= end.File }), end.File)
	all := []*source{{replica: l.replica, dir: l.dir, files: files, size: end.Offset, own: true}}
	replicas, err := l.dir.Copies()
	for _, replica := range replicas {
		s := &source{replica: replica, dir: l.dir.Copy(replica)}
		s.files, err = s.dir.Files()
		if err != nil {
			return nil, err
		}
		if len(s.files) == 0 || replica == l.replica {
			continue
		}
		if info, err := os.Stat(s.dir.Records(s.last())); err == nil {
			s.size, s.changed = info.Size(), info.ModTime()
		}
		all = append(all, s)
	}
	return all, err
}

func (s *source) last() int { return s.files[len(s.files)-1] }

// idleCopy is how long a copy must lie unchanged for its index to leave memory.
const idleCopy = 10 * time.Minute

// isFinished reports whether a file is unlikely to grow.
func (s *source) isFinished(file int) bool {
	return file != s.last() || !s.own && time.Since(s.changed) > idleCopy
}

// tables holds the indexes of the files that are still growing. The others are on disk.
type tables struct {
	mu       sync.Mutex
	building map[string]*building // by the path of the records
}

type building struct {
	mu sync.Mutex
	index.Builder
	source fs.FileInfo // of the file that is indexed
}

// with calls fn with a file's index, unless the file is gone. If fn finds the
// index damaged, it is called again with a new one.
func (t *tables) with(s *source, file int, fn func(index.Table) error) error {
	info, err := os.Stat(s.dir.Records(file))
	if err == nil {
		if table, unusable := index.Open(s.dir.Index(file), info); unusable == nil {
			err = fn(table)
			table.Close()
			if !errors.Is(err, index.ErrStale) {
				return err
			}
		}
		var table index.Table
		table, err = t.build(s, file)
		if err == nil {
			return fn(table)
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil // retention has just removed it, or else verify will report it
	}
	return err
}

// build brings a file's index up to date and, if the file is finished, stores it.
func (t *tables) build(s *source, number int) (index.Table, error) {
	path := s.dir.Records(number)
	b := t.builder(path)
	b.mu.Lock()
	defer b.mu.Unlock()
	file, err := os.Open(path)
	if err != nil {
		t.forget(path)
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if b.source != nil && (!os.SameFile(b.source, info) || info.Size() < b.Table().Summary().Size) {
		b.Builder = index.Builder{}
	}
	b.source = info
	size := info.Size()
	if number == s.last() {
		size = min(size, s.size)
	}
	if err := b.Extend(file, size); err != nil {
		return nil, err
	}
	if s.isFinished(number) && size == info.Size() {
		_ = chain.Replace(s.dir.Index(number), b.Encode(info)) // a full disk must not stop a query
		t.forget(path)
	}
	return b.Table(), nil
}

func (t *tables) builder(path string) *building {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.building == nil {
		t.building = map[string]*building{}
	}
	if t.building[path] == nil {
		t.building[path] = new(building)
	}
	return t.building[path]
}

func (t *tables) forget(path string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.building, path)
}

// index adds to the current file's index a record that has just been written at its
// end. That costs far less than to read it again, which is done for any that is missed.
func (l *Log) index(r *Record, size int) {
	if l.indexing == nil && l.end.Offset == 0 {
		l.indexing = l.tables.builder(l.dir.Records(l.end.File))
	}
	b := l.indexing
	if b == nil || !b.mu.TryLock() { // no call waits for a query
		return
	}
	defer b.mu.Unlock()
	if b.source == nil && l.file != nil {
		b.source, _ = l.file.Stat() // if this fails, a query assumes that the file was not replaced
	}
	b.Add(new(rowOf(r)), l.end.Offset, l.end.Offset+int64(size))
}

// StoreIndexes moves the indexes of files that have filled up from memory to disk. It
// costs nothing while there are none.
func (l *Log) StoreIndexes() (err error) {
	l.mu.Lock()
	full, s := l.unstored, &source{replica: l.replica, dir: l.dir, own: true}
	l.unstored, s.files = nil, []int{l.end.File}
	l.mu.Unlock()
	for _, file := range full {
		err = errors.Join(err, l.tables.with(s, file, func(index.Table) error { return nil }))
	}
	return err
}

func rowOf(r *Record) index.Row {
	row := index.Row{Time: r.Time, IDs: [...]string{index.DecisionID: r.DecisionID, index.TraceID: r.TraceID, index.ApprovalID: r.ApprovalID}}
	for field, value := range indexed(r) {
		if value != nil {
			row.Fields[field] = *value
		}
	}
	if r.AgentUnverified {
		row.Fields[index.AgentUnverified] = "true"
	}
	return row
}
