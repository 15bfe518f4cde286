package audit

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// signer writes a chain's checkpoints. The records that it is asked to sign
// must be on disk already.
type signer struct {
	dir     chain.Dir
	key     ed25519.PrivateKey
	replica string
	now     func() time.Time

	mu   sync.Mutex
	last chain.Checkpoint
	// size is that of last's file of checkpoints, up to and including it.
	size int64
}

func (s *signer) newest() chain.Checkpoint {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

// extent is how far the chain is signed and on disk.
func (s *signer) extent() Extent {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Extent{File: s.last.File, Records: s.last.Offset, Checkpoints: s.size}
}

func (s *signer) sign(kind chain.Kind, at chain.Position) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.commit(s.append(kind, at))
}

// advance signs a position, unless a later one has been signed meanwhile.
func (s *signer) advance(at chain.Position) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if at.Seq <= s.last.Seq {
		return nil
	}
	return s.commit(s.append(chain.Synced, at))
}

// rotate signs the opening of the next file before it seals the last one. So a sealed
// file with none after it proves that the log's end was removed.
func (s *signer) rotate(end, next chain.Position) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	opened, size, err := s.append(chain.Opened, next)
	if err == nil {
		chain.SyncDir(string(s.dir))
		_, _, err = s.append(chain.Sealed, end)
	}
	return s.commit(opened, size, err)
}

// commit makes a checkpoint that has been appended the head.
func (s *signer) commit(c chain.Checkpoint, size int64, err error) error {
	if err == nil {
		err = chain.Replace(s.dir.Head(), c.Line())
	}
	if err == nil {
		s.last, s.size = c, size
	}
	return err
}

// append adds a checkpoint to those of its file, and returns their size.
func (s *signer) append(kind chain.Kind, at chain.Position) (chain.Checkpoint, int64, error) {
	now := s.now()
	if !now.After(s.last.Time) { // verify orders two checkpoints at one record by their times
		now = s.last.Time.Add(time.Nanosecond)
	}
	c := chain.Sign(s.key, kind, s.replica, at, now)
	if kind == chain.Opened {
		if err := chain.AddKey(s.dir.PublicKeys(), c.Key); err != nil {
			return c, 0, err
		}
	}
	file, err := os.OpenFile(s.dir.Checkpoints(at.File), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return c, 0, err
	}
	line := c.Line()
	size, err := trimToLine(file)
	if err == nil {
		_, err = file.WriteAt(line, size)
	}
	return c, size + int64(len(line)), errors.Join(err, file.Sync(), file.Close())
}

// trimToLine removes the part of a checkpoint that a crash or a full disk left,
// and returns the file's size.
func trimToLine(file *os.File) (int64, error) {
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return 0, err
	}
	tail := make([]byte, min(size, 1<<10))
	if _, err := file.ReadAt(tail, size-int64(len(tail))); err != nil {
		return 0, err
	}
	torn := int64(len(tail) - bytes.LastIndexByte(tail, '\n') - 1)
	if torn > 0 {
		err = file.Truncate(size - torn)
	}
	return size - torn, err
}
