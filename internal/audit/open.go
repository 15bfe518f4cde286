package audit

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// DefaultFileBytes is the size at which the next file is begun.
const DefaultFileBytes = 16 << 20

// maxFileSpan is the longest time for which a file takes records.
const maxFileSpan = 24 * time.Hour

// Config describes a log. Only Dir is required.
type Config struct {
	Dir string
	// Key signs checkpoints. By default one is made beside Dir.
	Key       ed25519.PrivateKey
	FileBytes int64
	// MaxAge and MaxBytes are what [Log.Maintain] keeps. Zero is no limit.
	MaxAge   time.Duration
	MaxBytes int64
	Now      func() time.Time
}

// fileSpan is short enough for retention by age to work on a quiet log.
func (c *Config) fileSpan() time.Duration { return min(cmp.Or(c.MaxAge, maxFileSpan), maxFileSpan) }

// Open opens the log in dir with the defaults, creating it if need be.
func Open(dir string) (*Log, error) { return Config{Dir: dir}.Open() }

// Open opens the log, creating it if need be. Only one process may have it open.
func (c Config) Open() (*Log, error) {
	c.FileBytes = cmp.Or(c.FileBytes, DefaultFileBytes)
	if c.Now == nil {
		c.Now = time.Now
	}
	l := &Log{cfg: c, dir: chain.Dir(c.Dir)}
	if err := l.open(); err != nil {
		return nil, fmt.Errorf("cannot open the audit log: %w", errors.Join(err, l.release()))
	}
	return l, nil
}

func (l *Log) open() (err error) {
	if err := os.MkdirAll(l.cfg.Dir, 0o700); err != nil {
		return err
	}
	if l.cfg.Key == nil {
		l.cfg.Key, err = chain.ReadOrMakePrivateKey(l.dir.PrivateKey())
		if err != nil {
			return err
		}
	}
	head, err := chain.LastCheckpoint(l.dir.Head())
	if errors.Is(err, fs.ErrNotExist) {
		var found bool
		head, found = l.dir.Newest()
		if !found {
			head = chain.Checkpoint{Replica: chain.NewReplica(), Position: chain.Position{File: 1}}
		}
	} else if err != nil {
		return fmt.Errorf("%s: %w; run mcpgate audit verify, then remove that file to go on from the log's own last checkpoint", l.dir.Head(), err)
	}
	l.replica, l.end = head.Replica, head.Position
	l.signer = signer{dir: l.dir, key: l.cfg.Key, replica: l.replica, now: l.cfg.Now, last: head}
	if head.Kind != chain.Closed {
		if err := l.recoverUnsigned(); err != nil {
			return err
		}
		if l.end.Seq > head.Seq {
			l.recovered = [2]uint64{head.Seq + 1, l.end.Seq}
		}
	}
	if err := l.reopen(); err != nil {
		return err
	}
	// If the next file has checkpoints, a crash interrupted a rotation, which is finished below.
	_, err = os.Stat(l.dir.Checkpoints(l.end.File + 1))
	if first := l.firstTime(); !first.IsZero() {
		l.due = first.Add(l.cfg.fileSpan())
	}
	if l.abandoned || err == nil || l.isDue(l.cfg.Now()) {
		return l.rotate()
	}
	if err := l.file.Sync(); err != nil {
		return err
	}
	return l.signer.sign(chain.Opened, l.end)
}

var errChanged = errors.New("the file is not as the log left it")

// recoverUnsigned moves the log's end past the records after the last checkpoint, which a
// daemon that was killed had no time to sign.
func (l *Log) recoverUnsigned() error {
	file, err := os.Open(l.dir.Records(l.end.File))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	err = chain.EachLine(io.NewSectionReader(file, l.end.Offset, 1<<62), func(line []byte) error {
		text, whole := bytes.CutSuffix(line, []byte("\n"))
		link, ok := chain.ParseLink(text)
		if !whole || !ok || link.Seq != l.end.Seq+1 || !link.Follows(l.end.Hash) {
			return errChanged
		}
		l.end.Offset, l.end.Seq, l.end.Hash = l.end.Offset+int64(len(line)), link.Seq, link.Hash
		return nil
	})
	if errors.Is(err, errChanged) {
		return nil // reopen deals with what follows the last good record
	}
	return err
}

// readAfter checks that a file has a record's end at a position, and at most a
// part of a line after it. It returns the size of that part.
func readAfter(path string, at chain.Position) (int, error) {
	file, err := os.Open(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && at.Offset == 0:
		return 0, nil
	case errors.Is(err, fs.ErrNotExist):
		return 0, errChanged
	case err != nil:
		return 0, err
	}
	defer file.Close()
	var ending []byte
	if at.Offset > 0 {
		ending = at.Hash.Ending()
	}
	data, err := io.ReadAll(io.NewSectionReader(file, max(at.Offset-int64(len(ending)), 0), 2*chain.MaxLine))
	if err != nil {
		return 0, err
	}
	rest, ok := bytes.CutPrefix(data, ending)
	if !ok || len(rest) > chain.MaxLine || bytes.IndexByte(rest, '\n') >= 0 {
		return 0, errChanged
	}
	return len(rest), nil
}

// firstTime returns that of the current file's first record, if it has one.
func (l *Log) firstTime() time.Time {
	var first Record
	if file, err := os.Open(l.dir.Records(l.end.File)); err == nil {
		defer file.Close()
		_ = chain.EachLine(file, func(line []byte) error { return cmp.Or(json.Unmarshal(line, &first), io.EOF) })
	}
	return first.Time
}
