package chain

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/go-json-experiment/json"
)

// Kind says why a checkpoint was signed.
type Kind string

// The kinds.
const (
	// Opened comes before the first record of a file, and of every run of the daemon.
	Opened Kind = "open"
	// Synced follows records that have reached the disk.
	Synced Kind = "sync"
	// Sealed ends a file, once the next exists.
	Sealed Kind = "seal"
	// Closed ends a run. No record follows it until the log is opened again.
	Closed Kind = "close"
	// Retired says that retention has removed the files up to and including this one.
	Retired Kind = "retire"
)

// Position is a place in a chain: after the record Seq, which has this Hash
// and ends at byte Offset of the file numbered File.
type Position struct {
	File   int    `json:"file"`
	Offset int64  `json:"offset"`
	Seq    uint64 `json:"seq"`
	Hash   Hash   `json:"hash"`
}

// Checkpoint is a signed position. Its hash covers every record up to there.
type Checkpoint struct {
	Format  int       `json:"format"`
	Kind    Kind      `json:"checkpoint"`
	Time    time.Time `json:"time"`
	Replica string    `json:"replica"`
	Position
	// Key made the Signature. Whether to trust it is the reader's to decide.
	Key       []byte `json:"key"`
	Signature []byte `json:"signature,omitzero"`
}

// message is what is signed. The key signs nothing else, but an operator may
// use it elsewhere, so the message names its purpose.
func (c *Checkpoint) message() []byte {
	return fmt.Appendf(nil, "mcpgate audit checkpoint\n%d\n%s\n%s\n%s\n%d\n%d\n%d\n%x\n",
		c.Format, c.Kind, c.Time.UTC().Format(time.RFC3339Nano), c.Replica, c.File, c.Offset, c.Seq, c.Hash[:])
}

// Sign returns a checkpoint.
func Sign(key ed25519.PrivateKey, kind Kind, replica string, at Position, now time.Time) Checkpoint {
	c := Checkpoint{Format: Format, Kind: kind, Time: now.UTC(), Replica: replica, Position: at, Key: key.Public().(ed25519.PublicKey)}
	c.Signature = ed25519.Sign(key, c.message())
	return c
}

// Line returns the checkpoint as JSON, with a newline.
func (c *Checkpoint) Line() []byte {
	line, _ := json.Marshal(c) // holds nothing that cannot be encoded
	return append(line, '\n')
}

// maxCheckpoint is far more than the size of a checkpoint.
const maxCheckpoint = 4 << 10

// ParseCheckpoint reads a checkpoint, and checks its signature against the key that it names.
func ParseCheckpoint(line []byte) (Checkpoint, error) {
	var c Checkpoint
	switch {
	case len(line) > maxCheckpoint || json.Unmarshal(line, &c) != nil || len(c.Key) != ed25519.PublicKeySize || !IsReplica(c.Replica):
		return Checkpoint{}, errors.New("it is not a checkpoint")
	case c.Format != Format:
		return Checkpoint{}, fmt.Errorf("it has format %d, and this mcpgate reads format %d", c.Format, Format)
	case !ed25519.Verify(c.Key, c.message(), c.Signature):
		return Checkpoint{}, errors.New("its signature does not match")
	}
	return c, nil
}

// LastCheckpoint returns the checkpoint on the last whole line of a file.
func LastCheckpoint(path string) (Checkpoint, error) {
	file, err := os.Open(path)
	if err != nil {
		return Checkpoint{}, err
	}
	defer file.Close()
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return Checkpoint{}, err
	}
	tail := make([]byte, min(size, maxCheckpoint))
	if _, err := file.ReadAt(tail, size-int64(len(tail))); err != nil {
		return Checkpoint{}, err
	}
	tail = tail[:max(bytes.LastIndexByte(tail, '\n'), 0)]
	return ParseCheckpoint(tail[bytes.LastIndexByte(tail, '\n')+1:])
}
