package verify

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// run is lines of one file, each of which follows from the one before. An
// intact file is one run, and all damage shows at the first line of some run.
type run struct {
	file, line  int
	first, last uint64 // 0 for lines that are not records of this chain
	lines       int
	// head is the first line, and claimed the hash that it gives.
	head    chain.Digest
	claimed chain.Hash
	tail    chain.Hash // of the last line
}

var errTooBroken = errors.New("too many breaks")

func eachLine(path string, fn func(number int, line []byte, whole bool) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	number := 1
	return chain.EachLine(file, func(line []byte) error {
		line, whole := bytes.CutSuffix(line, []byte("\n"))
		err := fn(number, line, whole)
		if whole {
			number++
		}
		return err
	})
}

// checkpoints returns those that cover a file's records, by sequence number.
func (c *checker) checkpoints(file int, isLast bool) (map[uint64][]chain.Checkpoint, error) {
	path, bySeq, bad := c.dir.Checkpoints(file), map[uint64][]chain.Checkpoint{}, false
	// Asked before and after, since a live log may begin or retire the file meanwhile.
	hadRecords := c.hasRecords(file)
	err := eachLine(path, func(number int, line []byte, whole bool) error {
		checkpoint, err := chain.ParseCheckpoint(line)
		switch {
		case err != nil && !whole:
			return nil // being written, or cut short by a crash
		case err == nil && !c.keys.Has(checkpoint.Key):
			err = errUntrusted
		case err == nil && (checkpoint.Replica != c.Replica || checkpoint.File != file):
			err = fmt.Errorf("it belongs to file %d of replica %s", checkpoint.File, checkpoint.Replica)
		}
		switch {
		case err != nil && !bad:
			bad = true
			c.badCheckpoint(path, number, err)
		case err != nil:
		case checkpoint.Offset == 0:
			c.starts[file] = checkpoint
			c.saw(checkpoint)
		default:
			bySeq[checkpoint.Seq] = append(bySeq[checkpoint.Seq], checkpoint)
			c.saw(checkpoint)
		}
		return nil //nolint:nilerr // a bad checkpoint is a finding, and the check goes on
	})
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	// A copy gets a file's records before its checkpoints.
	if _, opened := c.starts[file]; !opened && !bad && (c.own || !isLast) && hadRecords && c.hasRecords(file) {
		c.fault(Fault{Kind: BadCheckpoint, File: path, Message: fmt.Sprintf("no checkpoint opens %s: the file was inserted, or its checkpoints in %s were removed", filepath.Base(c.dir.Records(file)), filepath.Base(path))})
	}
	return bySeq, nil
}

// scan reads a file into runs, and compares its records with their checkpoints.
// Those are read first, because a live log writes them last.
func (c *checker) scan(ctx context.Context, file int, isLast bool) error {
	signed, err := c.checkpoints(file, isLast)
	if err != nil {
		return err
	}
	outside := map[uint64][]chain.Checkpoint{}
	for _, kept := range c.outside {
		outside[kept.Seq] = append(outside[kept.Seq], kept)
	}
	var current *run
	err = eachLine(c.dir.Records(file), func(number int, line []byte, whole bool) error {
		link, ok := chain.ParseLink(line)
		ok = ok && (c.Replica == "" || string(link.Replica) == c.Replica)
		if !ok {
			link = chain.Link{}
		}
		switch {
		case !ok && !whole && isLast && len(line) <= chain.MaxLine:
			c.note("the last line is incomplete, as when the daemon is writing or was killed")
			return nil
		case current != nil && !ok && current.first == 0,
			current != nil && ok && current.first != 0 && link.Seq == current.last+1 && link.Follows(current.tail):
			current.lines++
		default:
			if current != nil {
				c.breaks++
				if c.breaks > maxFaults {
					return errTooBroken
				}
			}
			current = &run{file: file, line: number, first: link.Seq, lines: 1, head: link.Digest(), claimed: link.Hash}
			c.runs = append(c.runs, current)
		}
		current.last, current.tail = link.Seq, link.Hash
		if ok {
			c.Records++
			c.compare(link, file, number, slices.Concat(signed[link.Seq], outside[link.Seq]))
			delete(signed, link.Seq)
		}
		if number%4096 == 0 {
			return ctx.Err()
		}
		return nil
	})
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, left := range signed {
		if c.unmatched == nil || left[0].Seq > c.unmatched.Seq {
			c.unmatched = &left[0]
		}
	}
	return ctx.Err()
}

// compare checks a record against the checkpoints that were signed at it.
func (c *checker) compare(link chain.Link, file, line int, checkpoints []chain.Checkpoint) {
	if len(checkpoints) == 0 {
		return
	}
	before := min(max(c.Signed, c.starts[file].Seq), link.Seq-1)
	for _, checkpoint := range checkpoints {
		if checkpoint.Hash == link.Hash && link.Seq >= c.Signed {
			c.Signed, c.SignedAt = link.Seq, checkpoint.Time
		} else if checkpoint.Hash != link.Hash && c.rewrite == nil {
			c.rewrite = &Fault{Kind: Rewritten, First: before + 1, Last: link.Seq, File: c.dir.Records(file), Line: line}
		}
	}
}
