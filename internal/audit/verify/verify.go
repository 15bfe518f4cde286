// Package verify checks an audit log against its signed checkpoints. It needs
// only the files and public keys, and never looks at an index.
package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// Kind is what was done to a log.
type Kind string

// The kinds of fault.
const (
	Edited    Kind = "edited"
	Removed   Kind = "removed"
	Inserted  Kind = "inserted"
	Reordered Kind = "reordered"
	// Cut is records missing from the end.
	Cut Kind = "cut"
	// Rewritten is records whose hashes agree with one another, but not with a checkpoint.
	Rewritten Kind = "rewritten"
	// BadCheckpoint is a checkpoint that is missing, damaged, or not signed by a trusted key.
	BadCheckpoint Kind = "bad_checkpoint"
)

// Fault is something that the daemon did not write, or wrote and is gone.
type Fault struct {
	Kind Kind `json:"kind"`
	// First and Last are the sequence numbers of the records concerned, if known.
	First uint64 `json:"first_seq,omitzero"`
	Last  uint64 `json:"last_seq,omitzero"`
	File  string `json:"file,omitzero"`
	Line  int    `json:"line,omitzero"`
	// Message says all of this in words.
	Message string `json:"message"`
}

// Report is the state of one replica's chain.
type Report struct {
	Replica string `json:"replica"`
	Dir     string `json:"dir"`
	Records uint64 `json:"records"`
	// Last is the sequence number of the last record, and Signed that of the
	// last one that a checkpoint covers.
	Last     uint64    `json:"last_seq"`
	Signed   uint64    `json:"signed_seq"`
	SignedAt time.Time `json:"signed_at,omitzero"`
	// Retired counts the records that retention removed.
	Retired uint64  `json:"retired"`
	Faults  []Fault `json:"faults"`
	// Notes say what is no fault, but limits what has been proved.
	Notes []string `json:"notes"`
}

// Options say which keys and checkpoints to trust.
type Options struct {
	Keys chain.Keys
	// Checkpoints were kept elsewhere. The log must still hold the records that they cover.
	Checkpoints []chain.Checkpoint
}

// Log checks a replica's chain, and its copies of other replicas'. It may run
// while the daemon writes. An error means that the check could not be made.
func Log(ctx context.Context, dir chain.Dir, o Options) ([]Report, error) {
	for _, c := range o.Checkpoints {
		if !o.Keys.Has(c.Key) {
			return nil, fmt.Errorf("the checkpoint of replica %s is not signed by a trusted key: pass that replica's public key too", c.Replica)
		}
	}
	own := &checker{keys: o.Keys, dir: dir, own: true}
	if head, found := own.single(dir.Head()); found {
		own.Replica, own.outside = head.Replica, []chain.Checkpoint{head}
	} else if c, found := dir.Newest(); found {
		own.Replica = c.Replica
	}
	if _, err := os.Stat(string(dir)); err != nil && own.Replica == "" && len(o.Checkpoints) == 0 {
		return nil, fmt.Errorf("there is no audit log: %w", err)
	}
	replicas, err := dir.Copies()
	if err != nil {
		return nil, err
	}
	for _, c := range o.Checkpoints {
		if c.Replica != own.Replica && !slices.Contains(replicas, c.Replica) {
			replicas = append(replicas, c.Replica)
		}
	}
	checkers := []*checker{own}
	for _, replica := range replicas {
		checkers = append(checkers, &checker{keys: o.Keys, dir: dir.Copy(replica), Report: Report{Replica: replica}})
	}
	var reports []Report
	for _, c := range checkers {
		for _, kept := range o.Checkpoints {
			if kept.Replica == c.Replica {
				c.outside = append(c.outside, kept)
			}
		}
		if err := c.check(ctx); err != nil {
			return nil, err
		}
		reports = append(reports, c.Report)
	}
	return reports, nil
}

// maxFaults bounds the memory and the length of a report.
const maxFaults = 1000

// checker checks one chain.
type checker struct {
	Report
	keys chain.Keys
	dir  chain.Dir
	own  bool
	// outside are the checkpoints that did not come from dir.
	outside []chain.Checkpoint

	runs   []*run
	breaks int
	// starts holds the checkpoint that opens each file.
	starts map[int]chain.Checkpoint
	// newest is the checkpoint that was signed last.
	newest chain.Checkpoint
	// unmatched is the last checkpoint whose record was not in its file.
	unmatched *chain.Checkpoint
	// rewrite is the first record whose hash differs from a checkpoint's.
	rewrite *Fault
	retired chain.Checkpoint
	// grew says that the log signed something after newest while it was being read.
	grew bool
}

func (c *checker) fault(f Fault) {
	if len(c.Faults) < maxFaults {
		c.Faults = append(c.Faults, f)
	}
}

func (c *checker) note(format string, args ...any) {
	c.Notes = append(c.Notes, fmt.Sprintf(format, args...))
}

func (c *checker) check(ctx context.Context) error {
	c.Dir, c.starts = string(c.dir), map[int]chain.Checkpoint{}
	files, err := c.files()
	if err != nil {
		return err
	}
	strays, err := c.dir.Strays()
	if err != nil {
		return err
	}
	for _, path := range strays {
		c.fault(Fault{Kind: Inserted, File: path, Message: filepath.Base(path) + " was inserted: the log writes no file of that name"})
	}
	for _, kept := range c.outside {
		c.saw(kept)
	}
	for i, file := range files {
		if err := c.scan(ctx, file, i == len(files)-1); errors.Is(err, errTooBroken) {
			c.note("the check stopped in %s, after %d breaks in the chain", filepath.Base(c.dir.Records(file)), maxFaults)
			c.newest, c.unmatched = chain.Checkpoint{}, nil
			break
		} else if err != nil {
			return err
		}
	}
	c.grew = c.signedSince(c.newest)
	// Read last, since retention may have run meanwhile.
	if retired, found := c.single(c.dir.Retired()); found && retired.Kind == chain.Retired && retired.Replica == cmp.Or(c.Replica, retired.Replica) {
		c.retired = retired
	} else if found {
		c.badCheckpoint(c.dir.Retired(), 1, errors.New("it is not this chain's statement of retention"))
	}
	c.diagnose()
	return nil
}

// single reads a file that holds one checkpoint, if it exists.
func (c *checker) single(path string) (chain.Checkpoint, bool) {
	checkpoint, err := chain.LastCheckpoint(path)
	if err == nil && !c.keys.Has(checkpoint.Key) {
		err = errUntrusted
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		c.note("%s cannot be read, so it was left out", path)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		c.badCheckpoint(path, 1, err)
	}
	return checkpoint, err == nil
}

var errUntrusted = errors.New("it is not signed by a trusted key")

func (c *checker) badCheckpoint(path string, line int, why error) {
	c.fault(Fault{Kind: BadCheckpoint, File: path, Line: line, Message: fmt.Sprintf("the checkpoint at %s:%d is not valid: %v", filepath.Base(path), line, why)})
}

// saw takes note of a trusted checkpoint.
func (c *checker) saw(checkpoint chain.Checkpoint) {
	if order(checkpoint, c.newest) >= 0 {
		c.newest = checkpoint
	}
}

// order compares checkpoints by their place in the chain.
func order(a, b chain.Checkpoint) int {
	return cmp.Or(cmp.Compare(a.Seq, b.Seq), cmp.Compare(a.File, b.File), a.Time.Compare(b.Time))
}
