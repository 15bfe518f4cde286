package audit

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/index"
)

// Maintain indexes the files that are finished, and removes those that
// retention no longer keeps. It returns their paths.
func (l *Log) Maintain(ctx context.Context) (removed []string, err error) {
	sources, err := l.sources()
	if err != nil {
		return nil, err
	}
	var total int64
	queues := make([][]candidate, len(sources))
	for i, s := range sources {
		for _, file := range s.files {
			c, err := l.candidateOf(s, file)
			if err := errors.Join(err, ctx.Err()); err != nil {
				return nil, err
			}
			total += c.bytes
			if c.finished {
				queues[i] = append(queues[i], c)
			}
		}
	}
	// A chain loses files only at its beginning.
	for {
		oldest := -1
		for i, queue := range queues {
			if len(queue) > 0 && (oldest < 0 || queue[0].latest.Before(queues[oldest][0].latest)) {
				oldest = i
			}
		}
		if oldest < 0 {
			return removed, nil
		}
		c, s := queues[oldest][0], sources[oldest]
		tooOld := l.cfg.MaxAge > 0 && l.cfg.Now().Sub(c.latest) > l.cfg.MaxAge
		if !tooOld && (l.cfg.MaxBytes == 0 || total <= l.cfg.MaxBytes) {
			return removed, nil
		}
		if err := l.retire(s, c.file); err != nil {
			return removed, err
		}
		queues[oldest], total, removed = queues[oldest][1:], total-c.bytes, append(removed, s.dir.Records(c.file))
	}
}

// candidate is a file as retention sees it.
type candidate struct {
	file  int
	bytes int64
	// finished says that its replica will add nothing to it, and latest when it last did.
	finished bool
	latest   time.Time
}

// clockSlack is how far replicas' clocks may differ.
const clockSlack = time.Hour

func (l *Log) candidateOf(s *source, file int) (candidate, error) {
	c, rows := candidate{file: file}, 0
	if s.isFinished(file) {
		err := l.tables.with(s, file, func(t index.Table) error {
			c.latest, rows = time.Unix(0, t.Summary().Latest), t.Summary().Rows
			return nil
		})
		if err != nil {
			return c, err
		}
		// The signed time counts too, so that back-dating a file cannot have it retired.
		if signed := l.signedAfter(s, file); signed.After(c.latest) {
			c.latest = signed
		}
		// A stopped replica that comes back goes on in its last file only if that is recent, or empty.
		c.finished = file != s.last() || rows > 0 && l.cfg.Now().Sub(c.latest) > maxFileSpan+clockSlack
	}
	c.bytes = sizeOf(s.dir.Records(file)) + sizeOf(s.dir.Checkpoints(file)) + sizeOf(s.dir.Index(file))
	return c, nil
}

// lastTrustedCheckpoint returns a file's last checkpoint, unless that is another file's, replica's or key's.
func (l *Log) lastTrustedCheckpoint(s *source, file int) (chain.Checkpoint, bool) {
	c, err := chain.LastCheckpoint(s.dir.Checkpoints(file))
	return c, err == nil && c.File == file && c.Replica == s.replica && (!s.own || bytes.Equal(c.Key, l.signer.newest().Key))
}

// signedAfter returns a time that no record of a file is later than.
func (l *Log) signedAfter(s *source, file int) time.Time {
	first, _ := slices.BinarySearch(s.files, file)
	for _, later := range s.files[first:] {
		if c, ok := l.lastTrustedCheckpoint(s, later); ok {
			return c.Time
		}
	}
	if s.own {
		return l.cfg.Now()
	}
	return s.changed
}

// retiredFile returns the number of the last file that retention has removed, or 0.
func retiredFile(dir chain.Dir) int {
	retired, _ := chain.LastCheckpoint(dir.Retired())
	return retired.File
}

// retire removes a file, after signing that it does so.
func (l *Log) retire(s *source, file int) error {
	l.copying.Lock()
	defer l.copying.Unlock()
	l.tables.forget(s.dir.Records(file))
	_ = os.Remove(s.dir.Index(file)) // first, to make room on a full disk
	if retiredFile(s.dir) < file {
		at := chain.Position{File: file}
		if last, ok := l.lastTrustedCheckpoint(s, file); ok {
			at = last.Position
		}
		statement := chain.Sign(l.cfg.Key, chain.Retired, s.replica, at, l.cfg.Now())
		if err := chain.Replace(s.dir.Retired(), statement.Line()); err != nil {
			return err
		}
	}
	for _, path := range []string{s.dir.Records(file), s.dir.Checkpoints(file)} {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
