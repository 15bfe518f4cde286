package index

import (
	"bytes"
	"io"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// Builder indexes a file as it grows. The zero value is ready.
type Builder struct {
	table memory
	codes [Fields]map[string]uint32
}

// memory is a table whose slices only ever grow, so a copy of it is a snapshot.
type memory struct {
	summary        Summary
	columns        [Fields]Column
	sums           [ids][]uint32
	times, offsets []int64
}

func (m *memory) Summary() Summary               { return m.summary }
func (m *memory) Column(f Field) (Column, error) { return m.columns[f], nil }
func (m *memory) Sums(id ID) ([]uint32, error)   { return m.sums[id], nil }
func (m *memory) Times() ([]int64, error)        { return m.times, nil }
func (m *memory) Offsets() ([]int64, error)      { return m.offsets, nil }
func (m *memory) Close()                         {}

// Table returns the index so far. It stays as it is while the builder goes on.
func (b *Builder) Table() Table { return new(b.table) }

// Extend reads the whole lines that the file has gained, up to size.
func (b *Builder) Extend(file io.ReaderAt, size int64) error {
	s := &b.table.summary
	if size <= s.Size {
		return nil
	}
	offset := s.Size
	return chain.EachLine(io.NewSectionReader(file, offset, size-offset), func(line []byte) error {
		whole := line[len(line)-1] == '\n'
		if whole && offset == s.Size { // and not the end of one that is too long
			b.add(line, offset)
		}
		if offset += int64(len(line)); whole {
			s.Size = offset
		}
		return nil
	})
}

func (b *Builder) add(line []byte, offset int64) {
	var values members
	var at time.Time
	if !values.scan(line) || at.UnmarshalText(values[timeSlot]) != nil {
		return
	}
	t, nanos := &b.table, at.UnixNano()
	for f := range Fields {
		t.columns[f].Codes = append(t.columns[f].Codes, b.code(f, values[f]))
	}
	for id := range ids {
		t.sums[id] = append(t.sums[id], Sum(values[idSlots+int(id)]))
	}
	t.times, t.offsets = append(t.times, nanos), append(t.offsets, offset)
	s := &t.summary
	if s.Rows++; s.Rows == 1 {
		s.Earliest, s.Latest = nanos, nanos
	}
	s.Earliest, s.Latest = min(s.Earliest, nanos), max(s.Latest, nanos)
}

func (b *Builder) code(f Field, value []byte) uint32 {
	column := &b.table.columns[f]
	if n := len(column.Codes); n > 0 && column.Values[column.Codes[n-1]] == string(value) {
		return column.Codes[n-1]
	}
	code, known := b.codes[f][string(value)]
	if !known {
		if b.codes[f] == nil {
			b.codes[f] = map[string]uint32{}
		}
		code, column.Values = uint32(len(column.Values)), append(column.Values, string(value))
		b.codes[f][column.Values[code]] = code
	}
	return code
}

// members holds a line's fields, then its ids, then its time.
type members [timeSlot + 1][]byte

const (
	idSlots  = int(Fields)
	timeSlot = idSlots + int(ids)
)

var slots = map[string]int{
	"event": int(Event), "host": int(Host), "server": int(Server), "human": int(Human), "agent": int(Agent),
	"session": int(Session), "method": int(Method), "tool": int(Tool), "decision": int(Decision), "reason": int(Reason),
	"grant": int(Grant), "effect": int(Effect), "item": int(Item), "consented_trust": int(ConsentedTrust),
	"agent_unverified": int(AgentUnverified), "upstream": int(Upstream), "time": timeSlot,
	"decision_id": idSlots + int(DecisionID), "trace_id": idSlots + int(TraceID), "approval_id": idSlots + int(ApprovalID),
}

// scan picks the members out of an object that has no spaces, as the log writes
// them. Every record passes through here, so it checks no more than it must.
func (m *members) scan(line []byte) bool {
	for i, separator := 0, byte('{'); i < len(line) && line[i] == separator; separator = ',' {
		colon := skipString(line, i+1)
		if colon >= len(line) || line[colon] != ':' {
			return false
		}
		end := skipValue(line, colon+1)
		if end >= len(line) {
			return false
		}
		if slot, wanted := slots[string(line[i+2:colon-1])]; wanted {
			m[slot] = unquote(line[colon+1 : end])
		}
		if i = end; line[i] == '}' {
			return true
		}
	}
	return false
}

func unquote(value []byte) []byte {
	switch {
	case len(value) < 2 || value[0] != '"':
		return value
	case bytes.IndexByte(value, '\\') < 0:
		return value[1 : len(value)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, value)
	return text
}

// skipString returns the end of the string that begins at i, or len(line).
func skipString(line []byte, i int) int {
	if i >= len(line) || line[i] != '"' {
		return len(line)
	}
	for {
		n := bytes.IndexByte(line[i+1:], '"')
		if n < 0 {
			return len(line)
		}
		i += n + 1
		escapes := 0
		for line[i-1-escapes] == '\\' {
			escapes++
		}
		if escapes%2 == 0 {
			return i + 1
		}
	}
}

// skipValue returns the comma or brace after the value that begins at i, or len(line).
func skipValue(line []byte, i int) int {
	for depth := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '"':
			i = skipString(line, i) - 1
		case depth == 0 && (c == ',' || c == '}'):
			return i
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
	return len(line)
}
