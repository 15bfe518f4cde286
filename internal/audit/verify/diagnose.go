package verify

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// diagnose reports the fewest faults that explain how the files split into runs.
func (c *checker) diagnose() {
	before := len(c.Faults)
	runs := c.dropDuplicates(c.dropMisnumbered())
	c.findMoved(runs)
	slices.SortFunc(runs, func(a, b *piece) int { return cmp.Compare(a.first, b.first) })
	c.checkJoins(runs)
	c.checkEnd(runs)

	// What follows would only repeat a fault that has been named.
	if f := c.rewrite; f != nil && !slices.ContainsFunc(c.Faults[before:], func(named Fault) bool { return named.First <= f.Last && f.Last <= named.Last }) {
		f.Message = fmt.Sprintf("the chain was rewritten in %s: at %s:%d it is not what a checkpoint signed", records(f.First, f.Last), filepath.Base(f.File), f.Line)
		c.fault(*f)
	}
	if u := c.unmatched; u != nil && u.File > c.retired.File && len(c.Faults) == before {
		path := c.dir.Records(u.File)
		c.fault(Fault{Kind: Reordered, First: u.Seq, Last: u.Seq, File: path, Message: fmt.Sprintf("record %d was reordered: it was signed in %s, and is in another file", u.Seq, filepath.Base(path))})
	}
	if c.own && c.newest.Replica == "" && len(c.Faults) == 0 {
		c.fault(Fault{Kind: Removed, Message: "the log's files were removed: not even the checkpoint that opens it is left"})
	}
	if slices.ContainsFunc(c.outside, func(kept chain.Checkpoint) bool { return kept.File <= c.retired.File }) {
		c.note("a checkpoint that was passed is of a file that retention has removed, so it proves nothing: keep newer ones")
	}
	if c.Retired > 0 {
		c.note("retention has removed %d records, as signed at %s", c.Retired, c.retired.Time.Format(time.RFC3339))
	}
	if c.Last > max(c.Signed, c.newest.Seq) && len(c.Faults) == 0 {
		c.note("no checkpoint covers %s yet: the daemon is writing, or was killed", records(max(c.Signed, c.newest.Seq)+1, c.Last))
	}
}

func records(first, last uint64) string {
	if first == last {
		return fmt.Sprintf("record %d", first)
	}
	return fmt.Sprintf("records %d to %d", first, last)
}

func were(first, last uint64) string {
	if first == last {
		return records(first, last) + " was"
	}
	return records(first, last) + " were"
}

// piece is a run, or the part of it that belongs to the chain.
type piece struct {
	run
	// isEdited is set once the records are reported as edited. tailUnknown is set if the last hash cannot be used.
	isEdited, tailUnknown bool
}

// report names a fault in the lines of a run, from the one at skip on.
func (c *checker) report(kind Kind, r *run, skip int, first, last uint64, what string) {
	path := c.dir.Records(r.file)
	c.fault(Fault{Kind: kind, First: first, Last: last, File: path, Line: r.line + skip, Message: fmt.Sprintf("%s, at %s:%d", what, filepath.Base(path), r.line+skip)})
}

// dropMisnumbered judges the lines that have no sequence number, or a wrong one. If their
// neighbours leave room for them they were edited, and otherwise inserted.
func (c *checker) dropMisnumbered() (kept []*piece) {
	tails := map[uint64][]chain.Hash{0: {{}}}
	for _, r := range c.runs {
		tails[r.last] = append(tails[r.last], r.tail)
	}
	for i, r := range c.runs {
		var previous uint64
		if start, ok := c.starts[r.file]; ok && r.line == 1 {
			previous = start.Seq
		} else if len(kept) > 0 {
			previous = kept[len(kept)-1].last
		}
		next := max(c.newest.Seq, previous) + 1
		if i+1 < len(c.runs) && c.runs[i+1].first != 0 {
			next = c.runs[i+1].first
		}
		stray := r.first == 0 || r.lines == 1 && r.first != previous+1 &&
			!slices.ContainsFunc(tails[r.first-1], func(h chain.Hash) bool { return r.head.After(h) == r.claimed })
		switch room := next - previous - 1; {
		case stray && next > previous && room > 0 && (room == uint64(r.lines) || r.first == 0):
			p := &piece{run: *r, isEdited: true, tailUnknown: true}
			p.first, p.last = previous+1, previous+min(room, uint64(r.lines))
			c.report(Edited, r, 0, p.first, p.last, were(p.first, p.last)+" edited")
			kept = append(kept, p)
		case r.first == 0:
			c.report(Inserted, r, 0, 0, 0, "what is no record of this chain was inserted after record "+fmt.Sprint(previous))
		case stray && next == previous+1 && (r.first > c.newest.Seq || i+1 < len(c.runs)) && !c.isGap(r.first):
			c.report(Inserted, r, 0, r.first, r.first, fmt.Sprintf("a record numbered %d was inserted after record %d", r.first, previous))
		default:
			kept = append(kept, &piece{run: *r})
		}
	}
	return kept
}

// isGap reports whether a signed record of that number is in only one run.
func (c *checker) isGap(seq uint64) bool {
	holders := 0
	for _, r := range c.runs {
		if r.first <= seq && seq <= r.last {
			holders++
		}
	}
	return holders == 1 && seq <= c.newest.Seq
}

// dropDuplicates reports records whose number is used twice. It keeps the one whose run goes further.
func (c *checker) dropDuplicates(pieces []*piece) []*piece {
	byEnd := slices.Clone(pieces)
	slices.SortStableFunc(byEnd, func(a, b *piece) int { return cmp.Or(cmp.Compare(b.last, a.last), cmp.Compare(a.first, b.first)) })
	for i, lowest := 0, ^uint64(0); i < len(byEnd); i++ {
		p := byEnd[i]
		from := max(p.first, lowest)
		lowest = min(lowest, p.first)
		if from <= p.last {
			c.report(Inserted, &p.run, int(from-p.first), from, p.last, "a second "+were(from, p.last)+" inserted")
			p.last, p.tailUnknown = from-1, true
		}
	}
	return slices.DeleteFunc(pieces, func(p *piece) bool { return p.last < p.first })
}

// findMoved reports the fewest records whose moving explains the order.
func (c *checker) findMoved(pieces []*piece) {
	if slices.IsSortedFunc(pieces, func(a, b *piece) int { return cmp.Compare(a.first, b.first) }) {
		return
	}
	// staying[i] counts the most records that are in order and end with piece i.
	staying, from, best := make([]uint64, len(pieces)), make([]int, len(pieces)), 0
	for i, p := range pieces {
		from[i] = -1
		for j, q := range pieces[:i] {
			if q.first < p.first && staying[j] > staying[i] {
				staying[i], from[i] = staying[j], j
			}
		}
		staying[i] += p.last - p.first + 1
		if staying[i] > staying[best] {
			best = i
		}
	}
	for i, p := range slices.Backward(pieces) {
		if i == best {
			best = from[i]
		} else {
			c.report(Reordered, &p.run, 0, p.first, p.last, were(p.first, p.last)+" reordered")
		}
	}
}

// checkJoins checks the first line of every piece against the record before it.
func (c *checker) checkJoins(pieces []*piece) {
	previous := &piece{}
	var recomputed chain.Hash // what the last hash would be, if only that was edited
	for _, p := range pieces {
		start, opened := c.starts[p.file]
		opened = opened && start.Seq+1 == p.first
		before, known := previous.tail, !previous.tailUnknown
		if gap := p.first - previous.last - 1; gap > 0 {
			c.missing(previous, p, opened)
			known = false
		}
		switch {
		case opened:
			if known && start.Hash != before && !previous.isEdited && c.rewrite == nil && previous.last > 0 {
				c.rewrite = &Fault{Kind: Rewritten, First: previous.first, Last: previous.last, File: c.dir.Records(previous.file), Line: previous.line + previous.lines - 1}
			}
			before, known = start.Hash, true
		case c.retired.Seq+1 == p.first && !known:
			before, known = c.retired.Hash, true
		}
		if known && !p.isEdited && p.head.After(before) != p.claimed && (!previous.isEdited || p.head.After(recomputed) != p.claimed) {
			c.edited(previous, p, opened)
			p.isEdited, recomputed = true, p.head.After(before)
		}
		previous = p
	}
	c.Last = previous.last
}

// edited reports a record that does not follow from the one before. Unless a
// checkpoint covers that one, either may have been changed.
func (c *checker) edited(previous, p *piece, previousSigned bool) {
	first, doubt := p.first, ""
	if !previousSigned && previous.last > 0 && !previous.isEdited {
		first, doubt = previous.last, fmt.Sprintf(" (or record %d was, and given a new hash)", previous.last)
	}
	c.report(Edited, &p.run, 0, first, p.first, fmt.Sprintf("record %d was edited%s", p.first, doubt))
}

// missing accounts for the records between two pieces. Retention removes whole
// files, so it explains only a gap that ends where a file begins.
func (c *checker) missing(previous, p *piece, opened bool) {
	first, last := previous.last+1, p.first-1
	if opened && p.file-1 <= c.retired.File || last == c.retired.Seq {
		c.Retired += last - first + 1
		return
	}
	if first <= c.retired.Seq && c.retired.Seq < last {
		c.Retired, first = c.Retired+c.retired.Seq-first+1, c.retired.Seq+1
	}
	c.report(Removed, &p.run, 0, first, last, were(first, last)+" removed"+c.lostFiles(previous.file, p.file-1)+": the gap ends")
}

// lostFiles names the files in (after, upTo] that are gone, and not by retention.
func (c *checker) lostFiles(after, upTo int) string {
	for file := max(after, c.retired.File) + 1; file <= upTo; file++ {
		if _, err := os.Stat(c.dir.Records(file)); err != nil {
			return " with the file " + filepath.Base(c.dir.Records(file))
		}
	}
	return ""
}

// checkEnd compares the end of the chain with the newest checkpoint.
func (c *checker) checkEnd(pieces []*piece) {
	end, n := &piece{}, c.newest
	if len(pieces) > 0 {
		end = pieces[len(pieces)-1]
	}
	reached := max(end.last, c.retired.Seq)
	c.Retired += reached - end.last
	_, continued := c.starts[n.File+1]
	switch {
	case n.Seq > reached && n.File <= c.retired.File:
		c.Retired += n.Seq - reached
	case n.Seq > reached:
		c.fault(Fault{Kind: Cut, First: reached + 1, Last: n.Seq, Message: fmt.Sprintf("the end was cut: %s removed%s, and a checkpoint of %s vouches for record %d",
			were(reached+1, n.Seq), c.lostFiles(end.file, n.File), n.Time.Format(time.RFC3339), n.Seq)})
	case c.grew: // n was not the end
	case n.Kind == chain.Sealed && c.own && !continued:
		path := c.dir.Records(n.File + 1)
		c.fault(Fault{Kind: Cut, First: n.Seq + 1, File: path, Message: fmt.Sprintf("the end was cut: the log went on after record %d in %s, which was removed", n.Seq, filepath.Base(path))})
	case n.Kind == chain.Closed && c.own && end.last > n.Seq:
		from := max(end.first, n.Seq+1)
		c.report(Inserted, &end.run, int(from-end.first), n.Seq+1, end.last, were(n.Seq+1, end.last)+" inserted after the log was closed")
	}
}
