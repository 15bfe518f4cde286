package audit

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// Log is one replica's chain, with its copies of other replicas'. It is safe for concurrent use.
type Log struct {
	cfg     Config
	dir     chain.Dir
	replica string
	signer  signer // its lock comes after mu
	queue   queue  // likewise
	tables  tables
	// copying is held to change the copies, and by retention.
	copying sync.Mutex

	mu   sync.Mutex
	file *os.File       // nil after a failure, until it can be opened again
	end  chain.Position // after the last whole record
	// due is when the file takes no more records. It is zero while the file has none.
	due time.Time
	// abandoned is set if someone else has changed the file. It is left for verify, and never written again.
	abandoned bool
	closed    bool
	// indexing is the current file's index, if this log began the file.
	indexing *building
	// unstored are the full files whose indexes may still be in memory.
	unstored []int
	// batch and lines are buffers that each write reuses.
	batch []*writer
	lines []byte
	// failing is set while the last write has failed.
	failing atomic.Bool
	// recovered is the first and last of the records that no checkpoint covered when it was opened.
	recovered [2]uint64
	hooks     []func(*Record, []byte)
}

// Replica is the id of this log's chain.
func (l *Log) Replica() string { return l.replica }

// Failing reports whether the last write has failed.
func (l *Log) Failing() bool { return l.failing.Load() }

// Adopted returns the records that were unsigned when the log was opened, as
// after a crash, or zeros. Only their hashes say that the daemon wrote them.
func (l *Log) Adopted() (first, last uint64) { return l.recovered[0], l.recovered[1] }

// OnRecord has fn called after every successful write, in the log's order, with
// the record and its line, which has no newline. Writers wait for fn, so it must
// not block or write to the log, and it must copy what it keeps.
func (l *Log) OnRecord(fn func(r *Record, line []byte)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hooks = append(l.hooks, fn)
}

// append returns how much of the lines the file has taken.
func (l *Log) append(lines []byte, now time.Time) (int, error) {
	if err := l.prepare(now); err != nil {
		return 0, err
	}
	n, err := l.file.Write(lines)
	if err != nil {
		err = errors.Join(err, l.release()) // reopen then removes a partly written line
	}
	return n, err
}

// advance moves the log's end past a line that has been written whole.
func (l *Log) advance(size int, hash chain.Hash, now time.Time) {
	if l.due.IsZero() {
		l.due = now.Add(l.cfg.fileSpan())
	}
	l.end.Offset, l.end.Seq, l.end.Hash = l.end.Offset+int64(size), l.end.Seq+1, hash
}

// prepare leaves a file open that can take the next record.
func (l *Log) prepare(now time.Time) error {
	if l.closed {
		return os.ErrClosed
	}
	if l.file == nil && !l.abandoned {
		if err := l.reopen(); err != nil {
			return err
		}
	}
	if l.abandoned || l.end.Offset >= l.cfg.FileBytes || l.isDue(now) {
		return l.rotate()
	}
	return nil
}

func (l *Log) isDue(now time.Time) bool { return !l.due.IsZero() && !now.Before(l.due) }

// reopen opens the current file, and removes the part of a line that a failed
// write or a crash left. No call went out on such a line.
func (l *Log) reopen() error {
	path := l.dir.Records(l.end.File)
	rest, err := readAfter(path, l.end)
	if errors.Is(err, errChanged) {
		l.abandoned = true
		return nil
	}
	if err == nil && rest > 0 {
		err = os.Truncate(path, l.end.Offset)
	}
	if err == nil {
		l.file, err = openToAppend(path)
	}
	return err
}

func openToAppend(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
}

// rotate goes on to the next file. After a failure it can be called again.
func (l *Log) rotate() error {
	if err := l.release(); err != nil {
		return err
	}
	next := l.end
	next.File, next.Offset = next.File+1, 0
	for sizeOf(l.dir.Records(next.File)) > 0 { // someone else wrote it: keep it for verify to report
		next.File++
	}
	if next.File > chain.MaxFile {
		return fmt.Errorf("%s has the last number that a file can have: move it away", l.dir.Records(chain.MaxFile))
	}
	if err := os.MkdirAll(string(l.dir), 0o700); err != nil {
		return err
	}
	if err := l.signer.rotate(l.end, next); err != nil {
		return err
	}
	if l.abandoned {
		l.tables.forget(l.dir.Records(l.end.File))
	} else if l.indexing != nil {
		l.unstored = append(l.unstored, l.end.File)
	}
	l.end, l.due, l.abandoned, l.indexing = next, time.Time{}, false, nil
	var err error
	l.file, err = openToAppend(l.dir.Records(next.File))
	chain.SyncDir(string(l.dir))
	return err
}

func sizeOf(path string) int64 {
	if info, err := os.Stat(path); err == nil {
		return info.Size()
	}
	return 0
}

// release syncs and closes the current file.
func (l *Log) release() error {
	file := l.file
	l.file = nil
	if file == nil {
		return nil
	}
	return errors.Join(file.Sync(), file.Close())
}

// Sync puts what has been written on disk and signs it, without holding up
// writers. If the file has been moved, deleted or changed in size, later
// records go to a new one.
func (l *Log) Sync() error {
	l.mu.Lock()
	var err error
	if l.file != nil && !isAt(l.file, l.dir.Records(l.end.File), l.end.Offset) {
		l.abandoned, err = true, l.release()
	}
	if now := l.cfg.Now(); !l.closed && (l.file == nil || l.isDue(now)) {
		err = errors.Join(err, l.prepare(now))
	}
	file, end := l.file, l.end
	l.mu.Unlock()
	if file == nil || err != nil || l.signer.newest().Seq >= end.Seq {
		return err
	}
	// A checkpoint must never reach the disk before its records.
	if err := file.Sync(); errors.Is(err, os.ErrClosed) {
		return nil
	} else if err != nil {
		return err
	}
	return l.signer.advance(end)
}

func isAt(file *os.File, path string, size int64) bool {
	open, err1 := file.Stat()
	named, err2 := os.Stat(path)
	return err1 == nil && err2 == nil && os.SameFile(open, named) && open.Size() == size
}

// Checkpoint returns a checkpoint that covers every record written so far.
func (l *Log) Checkpoint() (chain.Checkpoint, error) {
	err := l.Sync()
	return l.signer.newest(), err
}

// Close syncs the log and signs its end. Later writes fail, and queries go on working.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil
	}
	l.closed = true
	if err := l.release(); err != nil {
		return err
	}
	return l.signer.sign(chain.Closed, l.end)
}
