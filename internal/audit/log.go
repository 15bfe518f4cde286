package audit

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// segmentBytes is the size at which the next file is begun.
const segmentBytes = 64 << 20

// Log is safe for concurrent use.
type Log struct {
	dir          string
	segmentBytes int64

	mu     sync.Mutex
	file   *os.File // nil after a failure, until it can be opened again
	end    Cursor   // after the last whole record
	dirty  bool
	closed bool
	hooks  []func(*Record, []byte)
}

// Open opens the log in dir, creating it if need be.
func Open(dir string) (*Log, error) {
	l := &Log{dir: dir, segmentBytes: segmentBytes, end: Cursor{segment: 1}}
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		var segments []int
		if segments, err = l.segments(); len(segments) > 0 {
			l.end.segment = segments[len(segments)-1]
		}
	}
	if err == nil {
		err = l.openSegment()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the audit log: %w", err)
	}
	return l, nil
}

func (l *Log) path(segment int) string {
	return filepath.Join(l.dir, fmt.Sprintf("%08d.jsonl", segment))
}

// segments lists the numbers of the log's files, in order.
func (l *Log) segments() ([]int, error) {
	entries, err := os.ReadDir(l.dir)
	var numbers []int
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".jsonl"); ok && len(name) == 8 {
			if n, err := strconv.Atoi(name); err == nil {
				numbers = append(numbers, n)
			}
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

// openSegment opens the current file. If a crash cut its last line short, that
// line is ended, so that it cannot run into the next record.
func (l *Log) openSegment() error {
	file, err := os.OpenFile(l.path(l.end.segment), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	size, last := info.Size(), []byte{'\n'}
	if size > 0 {
		_, err = file.ReadAt(last, size-1)
	}
	if err == nil && last[0] != '\n' {
		_, err = file.WriteString("\n")
		size++
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	l.file, l.end.offset = file, size
	return nil
}

var (
	buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}
	// Text from clients stays on its line, and stays text in a browser.
	encoding = json.JoinOptions(jsontext.AllowInvalidUTF8(true), jsontext.EscapeForJS(true))
)

// Write completes a record with its format, time and id, and appends it. If
// that fails, what the record describes must not happen.
func (l *Log) Write(r *Record) error {
	r.Format, r.Time, r.DecisionID = Format, time.Now().UTC(), rand.Text()
	line := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(line)
	line.Reset()
	if err := json.MarshalWrite(line, r, encoding); err != nil {
		return fmt.Errorf("cannot encode an audit record: %w", err)
	}
	line.WriteByte('\n')

	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.append(line.Bytes()); err != nil {
		return fmt.Errorf("cannot write the audit log: %w", err)
	}
	for _, hook := range l.hooks {
		hook(r, line.Bytes()[:line.Len()-1])
	}
	return nil
}

// OnRecord has fn called after every successful write, in the log's order, with
// the record and its line, which has no newline. Writers wait for fn, so it must
// not block or write to the log, and it must copy what it keeps.
func (l *Log) OnRecord(fn func(r *Record, line []byte)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hooks = append(l.hooks, fn)
}

func (l *Log) append(line []byte) error {
	if l.closed {
		return os.ErrClosed
	}
	if l.end.offset >= l.segmentBytes {
		if err := l.release(); err != nil {
			return err
		}
		l.end = Cursor{segment: l.end.segment + 1}
	}
	if l.file == nil {
		if err := l.openSegment(); err != nil {
			return err
		}
	}
	if _, err := l.file.Write(line); err != nil {
		_ = l.file.Truncate(l.end.offset) // take back a part of a line, if we can
		return errors.Join(err, l.release())
	}
	l.end.offset += int64(len(line))
	l.dirty = true
	return nil
}

// release syncs and closes the current file.
func (l *Log) release() error {
	file := l.file
	if l.file = nil; file == nil {
		return nil
	}
	return errors.Join(file.Sync(), file.Close())
}

// Sync puts what has been written on disk, without holding up writers. If the
// file has been moved or deleted, later records go to a new one.
func (l *Log) Sync() error {
	l.mu.Lock()
	file, dirty := l.file, l.dirty
	l.dirty = false
	if file != nil && !isAt(file, l.path(l.end.segment)) {
		defer l.mu.Unlock()
		l.end = Cursor{segment: l.end.segment + 1}
		return errors.Join(l.release(), os.MkdirAll(l.dir, 0o700))
	}
	l.mu.Unlock()
	if file == nil || !dirty {
		return nil
	}
	if err := file.Sync(); !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}

func isAt(file *os.File, path string) bool {
	open, err1 := file.Stat()
	named, err2 := os.Stat(path)
	return err1 == nil && err2 == nil && os.SameFile(open, named)
}

// Close syncs the log. Later writes fail.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	return l.release()
}
