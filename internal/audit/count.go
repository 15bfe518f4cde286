package audit

import (
	"context"
	"errors"
	"iter"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/index"
)

// ErrTooMany says that the records fall into more groups than were allowed for.
var ErrTooMany = errors.New("too many different records")

// group is the numbers of a record's values, field by field.
type group [index.Fields]uint32

// counter sorts records into groups, from their indexes alone.
type counter struct {
	session func(id string) string
	limit   int
	numbers map[string]uint32
	values  []string
	at      map[group]int32
	counts  []int
}

// Count sorts the matching records of all replicas into groups, and yields one
// record and the size of each, in the order in which they began. The records
// have the fields that a [Filter] has, but no time or ids, and also Grant,
// Effect, Item, ConsentedTrust, AgentUnverified and Upstream.
//
// session replaces a session's id, so that those which are alike to the caller
// fall together. The filter's DecisionID and TraceID must be empty. With more
// groups than limit, the error is [ErrTooMany].
func (l *Log) Count(ctx context.Context, f Filter, session func(id string) string, limit int) (iter.Seq2[*Record, int], error) {
	sources, err := l.sources()
	if err != nil {
		return nil, err
	}
	q, c := newQuery(f), &counter{session: session, limit: limit, numbers: map[string]uint32{}, at: map[group]int32{}}
	for _, s := range sources {
		for _, file := range s.files {
			err := l.tables.with(s, file, func(t index.Table) error { return c.add(t, q) })
			if err := errors.Join(err, ctx.Err()); err != nil {
				return nil, err
			}
		}
	}
	return c.all, nil
}

func (c *counter) add(t index.Table, q *query) error {
	rows, err := q.rows(t, 0)
	if len(rows) == 0 || err != nil {
		return err
	}
	var columns [index.Fields]index.Column
	var numbers [index.Fields][]uint32
	for field := range index.Fields {
		columns[field], err = t.Column(field)
		if err != nil {
			return err
		}
		for _, value := range columns[field].Values {
			if field == index.Session {
				value = c.session(value)
			}
			numbers[field] = append(numbers[field], c.number(value))
		}
	}
	for _, row := range rows {
		var g group
		for field := range g {
			g[field] = numbers[field][columns[field].Codes[row]]
		}
		i, known := c.at[g]
		if !known {
			if len(c.counts) == c.limit {
				return ErrTooMany
			}
			i = int32(len(c.counts))
			c.at[g], c.counts = i, append(c.counts, 0)
		}
		c.counts[i]++
	}
	return nil
}

func (c *counter) number(value string) uint32 {
	n, known := c.numbers[value]
	if !known {
		n = uint32(len(c.values))
		c.numbers[value], c.values = n, append(c.values, value)
	}
	return n
}

func (c *counter) all(yield func(*Record, int) bool) {
	groups := make([]group, len(c.counts))
	for g, i := range c.at {
		groups[i] = g
	}
	for i, g := range groups {
		r := Record{AgentUnverified: c.values[g[index.AgentUnverified]] == "true"}
		for field, value := range indexed(&r) {
			if value != nil {
				*value = c.values[g[field]]
			}
		}
		if !yield(&r, c.counts[i]) {
			return
		}
	}
}
