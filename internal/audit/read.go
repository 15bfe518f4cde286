package audit

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Cursor is a place in the log, between two records.
type Cursor struct {
	segment int
	offset  int64
}

// String returns the form that [ParseCursor] reads.
func (c Cursor) String() string { return fmt.Sprintf("%d-%d", c.segment, c.offset) }

// ParseCursor reads a cursor.
func ParseCursor(s string) (c Cursor, err error) {
	if _, err := fmt.Sscanf(s, "%d-%d", &c.segment, &c.offset); err != nil || c.offset < 0 || c.String() != s {
		return c, errors.New("not a cursor: pass the one from an earlier answer")
	}
	return c, nil
}

// Filter selects the records that match every field that is set.
type Filter struct {
	Since, Until                                time.Time
	Event                                       Event
	Host, Server, Human, Agent, Session, Method string
	Tool, Decision, Reason, DecisionID, TraceID string
}

// match decodes a line. One that a crash cut short matches nothing.
func (f *Filter) match(line []byte) (r Record, ok bool) {
	if json.Unmarshal(line, &r) != nil {
		return Record{}, false
	}
	for _, pair := range [...][2]string{
		{string(f.Event), string(r.Event)}, {f.Host, r.Host}, {f.Server, r.Server},
		{policy.FoldEmail(f.Human), r.Human}, {f.Agent, r.Agent}, {f.Session, r.Session},
		{f.Method, r.Method}, {f.Tool, r.Tool}, {f.Decision, r.Decision}, {f.Reason, string(r.Reason)},
		{f.DecisionID, r.DecisionID}, {f.TraceID, r.TraceID},
	} {
		if pair[0] != "" && pair[0] != pair[1] {
			return r, false
		}
	}
	return r, !r.Time.Before(f.Since) && (f.Until.IsZero() || r.Time.Before(f.Until))
}

// clockSlack is how far out of time order records may be before a search for
// those since some time stops short.
const clockSlack = time.Hour

var errEnough = errors.New("enough records")

// Last returns the newest matching records, oldest first, and the end of the log.
func (l *Log) Last(ctx context.Context, f Filter, limit int) ([]jsontext.Value, Cursor, error) {
	if limit == 0 {
		_, end, err := l.extent()
		return nil, end, err
	}
	var found []jsontext.Value
	end, err := l.backward(ctx, f, func(_ *Record, line []byte) error {
		if found = append(found, bytes.Clone(line)); len(found) == limit {
			return errEnough
		}
		return nil
	})
	slices.Reverse(found)
	return found, end, err
}

// Each calls fn with every matching record, the newest first.
func (l *Log) Each(ctx context.Context, f Filter, fn func(*Record) error) error {
	_, err := l.backward(ctx, f, func(r *Record, _ []byte) error { return fn(r) })
	return err
}

func (l *Log) backward(ctx context.Context, f Filter, fn func(*Record, []byte) error) (Cursor, error) {
	segments, end, err := l.extent()
	for i := len(segments) - 1; i >= 0 && err == nil; i-- {
		err = l.read(segments[i], end, func(file *io.SectionReader) error {
			return linesBackward(file, func(line []byte) error {
				switch r, ok := f.match(line); {
				case ok:
					return cmp.Or(fn(&r, line), ctx.Err())
				case !r.Time.IsZero() && f.Since.Sub(r.Time) > clockSlack:
					return errEnough
				}
				return ctx.Err()
			})
		})
	}
	return end, unlessEnough(err)
}

// After returns the matching records that follow a cursor, and where it stopped.
func (l *Log) After(ctx context.Context, f Filter, from Cursor, limit int) ([]jsontext.Value, Cursor, error) {
	segments, end, err := l.extent()
	var found []jsontext.Value
	for _, segment := range segments {
		if segment < from.segment || err != nil || limit == 0 {
			continue
		}
		if segment > from.segment {
			from = Cursor{segment: segment}
		}
		err = l.read(segment, end, func(file *io.SectionReader) error {
			lines := bufio.NewReader(io.NewSectionReader(file, from.offset, max(file.Size()-from.offset, 0)))
			for len(found) < limit && ctx.Err() == nil {
				line, err := lines.ReadBytes('\n')
				if errors.Is(err, io.EOF) {
					return nil
				} else if err != nil {
					return err
				}
				from.offset += int64(len(line))
				if _, ok := f.match(line); ok {
					found = append(found, line[:len(line)-1])
				}
			}
			return errEnough
		})
	}
	return found, from, unlessEnough(err)
}

func unlessEnough(err error) error {
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// extent returns the files that hold whole records now, and where those end.
func (l *Log) extent() ([]int, Cursor, error) {
	l.mu.Lock()
	end := l.end
	l.mu.Unlock()
	segments, err := l.segments()
	return slices.DeleteFunc(segments, func(n int) bool { return n > end.segment }), end, err
}

func (l *Log) read(segment int, end Cursor, fn func(*io.SectionReader) error) error {
	file, err := os.Open(l.path(segment))
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	size := info.Size()
	if segment == end.segment {
		size = min(size, end.offset)
	}
	return fn(io.NewSectionReader(file, 0, size))
}

// linesBackward calls fn with each line, the last first.
func linesBackward(file *io.SectionReader, fn func([]byte) error) error {
	var rest []byte // the end of a line whose start has not been read yet
	for end := file.Size(); end > 0; {
		start := max(end-64<<10, 0)
		chunk := make([]byte, end-start, int(end-start)+len(rest))
		if _, err := file.ReadAt(chunk, start); err != nil {
			return err
		}
		rest, end = append(chunk, rest...), start
		for i := bytes.LastIndexByte(rest, '\n'); i >= 0; i = bytes.LastIndexByte(rest, '\n') {
			if err := fn(rest[i+1:]); err != nil {
				return err
			}
			rest = rest[:i]
		}
	}
	return fn(rest)
}
