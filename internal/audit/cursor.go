package audit

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// Cursor is a place in every replica's log, between two records. The zero
// value is before the first.
type Cursor struct {
	// floor, in seconds since 1970, stands in for the chains that have no place
	// here: those that ended long ago, and those that this replica has yet to copy.
	floor  int64
	places map[string]place
}

type place struct {
	file   int
	offset int64
}

// floorLag is how far a cursor's floor lies in the past, so that a reader still
// gets the records of a new replica whose log is copied here a little late.
const floorLag = 10 * time.Minute

// endOf returns the cursor that follows all the records in the sources.
func (l *Log) endOf(sources []*source) Cursor {
	c := Cursor{floor: l.cfg.Now().Add(-floorLag).Unix(), places: map[string]place{}}
	for _, s := range sources {
		if s.own || time.Since(s.changed) < 2*floorLag {
			c.places[s.replica] = place{s.last(), s.size}
		}
	}
	return c
}

// String returns the form that [ParseCursor] reads.
func (c Cursor) String() string {
	parts := []string{strconv.FormatInt(c.floor, 10)}
	for _, replica := range slices.Sorted(maps.Keys(c.places)) {
		parts = append(parts, fmt.Sprintf("%s-%d-%d", replica, c.places[replica].file, c.places[replica].offset))
	}
	return strings.Join(parts, ".")
}

// ParseCursor reads a cursor. "0" is the one before the first record.
func ParseCursor(s string) (Cursor, error) {
	parts := strings.Split(s, ".")
	floor, _ := strconv.ParseUint(parts[0], 10, 40)
	c := Cursor{floor: int64(floor), places: map[string]place{}}
	for _, part := range parts[1:] {
		var p place
		replica, rest, _ := strings.Cut(part, "-")
		if _, err := fmt.Sscanf(rest, "%d-%d", &p.file, &p.offset); err == nil && chain.IsReplica(replica) && p.offset >= 0 {
			c.places[replica] = p
		}
	}
	if c.String() != s {
		return Cursor{}, errors.New("not a cursor: pass the one from an earlier answer, or 0 for the beginning")
	}
	return c, nil
}
