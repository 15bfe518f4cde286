package index

import (
	"encoding/binary"
	"io"
	"time"
	"unicode/utf8"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// Builder indexes a file as it grows. The zero value is ready.
type Builder struct {
	table memory
	codes [Fields]map[string]uint32
	// These describe the last row added.
	lastCodes            [Fields]uint32
	lastTime, lastOffset int64
	scratch              []byte
}

// memory is a table whose slices only ever grow, so a copy of it is a snapshot.
// Its sections are as they will be stored, but for the columns' values.
type memory struct {
	summary  Summary
	values   [Fields][]string
	sections [sections][]byte
}

func (m *memory) Summary() Summary { return m.summary }

func (m *memory) Column(f Field) (Column, error) {
	return decodeColumn(m.values[f], m.sections[f], m.summary.Rows)
}

func (m *memory) Sums(id ID) ([]uint32, error) {
	return decodeSums(m.sections[idSlots+int(id)], m.summary.Rows)
}

func (m *memory) Times() ([]int64, error) {
	return decodeSteps(m.sections[timesSection], m.summary.Rows)
}

func (m *memory) Offsets() ([]int64, error) {
	return decodeSteps(m.sections[offsetsSection], m.summary.Rows)
}

func (m *memory) Close() {}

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
		var values members
		var at time.Time
		whole := line[len(line)-1] == '\n'
		// The offsets differ at the last piece of an overlong line, which is no record.
		if whole && offset == s.Size && values.scan(line) && at.UnmarshalText(values[timeSlot]) == nil {
			b.add(&values, at, offset)
		}
		offset += int64(len(line))
		if whole {
			s.Size = offset
		}
		return nil
	})
}

// Row is what an index keeps of a record.
type Row struct {
	Fields [Fields]string
	IDs    [ids]string
	Time   time.Time
}

// Add indexes a line that the caller has just written, from offset start to end, without
// reading it back. It leaves the line to [Builder.Extend] if earlier lines are not indexed
// yet, or if the row has invalid UTF-8, which the encoder has replaced in the line.
func (b *Builder) Add(row *Row, start, end int64) {
	if start != b.table.summary.Size {
		return
	}
	var values members
	b.scratch = b.scratch[:0]
	for slot := range timeSlot {
		text := row.IDs[max(slot-idSlots, 0)]
		if slot < idSlots {
			text = row.Fields[slot]
		}
		b.scratch = append(b.scratch, text...)
		values[slot] = b.scratch[len(b.scratch)-len(text):]
		b.scratch = append(b.scratch, ' ') // so that bytes of two fields cannot form one valid character
	}
	if utf8.Valid(b.scratch) {
		b.add(&values, row.Time, start)
		b.table.summary.Size = end
	}
}

func (b *Builder) add(values *members, at time.Time, offset int64) {
	t, nanos := &b.table, at.UnixNano()
	for f := range Fields {
		if code := b.code(f, values[f]); len(t.values[f]) > 1 {
			if t.sections[f] == nil { // until now, every row had the first value
				t.sections[f] = make([]byte, t.summary.Rows)
			}
			t.sections[f], b.lastCodes[f] = binary.AppendUvarint(t.sections[f], uint64(code)), code
		}
	}
	for slot := idSlots; slot < timeSlot; slot++ {
		t.sections[slot] = order.AppendUint32(t.sections[slot], Sum(values[slot]))
	}
	t.sections[timesSection], b.lastTime = binary.AppendVarint(t.sections[timesSection], nanos-b.lastTime), nanos
	t.sections[offsetsSection], b.lastOffset = binary.AppendVarint(t.sections[offsetsSection], offset-b.lastOffset), offset
	s := &t.summary
	s.Rows++
	if s.Rows == 1 {
		s.Earliest, s.Latest = nanos, nanos
	}
	s.Earliest, s.Latest = min(s.Earliest, nanos), max(s.Latest, nanos)
}

func (b *Builder) code(f Field, value []byte) uint32 {
	values := &b.table.values[f]
	if last := b.lastCodes[f]; len(*values) > 0 && (*values)[last] == string(value) {
		return last
	}
	code, known := b.codes[f][string(value)]
	if !known {
		if b.codes[f] == nil {
			b.codes[f] = map[string]uint32{}
		}
		code, *values = uint32(len(*values)), append(*values, string(value))
		b.codes[f][(*values)[code]] = code
	}
	return code
}
