package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"slices"
)

// ErrStale says that a stored index is damaged, or is not that of the file as it is now.
var ErrStale = errors.New("the index does not match its file")

// A stored index is a header, its checksum, and then the sections: the columns,
// the ids, the times and the offsets.
const (
	magic          = 0x3178_6469_6770_636d // "mcpgidx1"
	timesSection   = int(Fields) + int(ids)
	offsetsSection = timesSection + 1
	sections       = offsetsSection + 1
)

type header struct {
	Magic                        uint64
	SourceSize, SourceTime       int64
	Rows, Size, Earliest, Latest int64
	Sections                     [sections]struct {
		Offset, Length int64
		Checksum       uint32
	}
}

var (
	order      = binary.LittleEndian
	headerSize = binary.Size(header{})
)

// Encode returns the index as [Open] reads it. source describes the file that was indexed.
func (b *Builder) Encode(source fs.FileInfo) []byte {
	t := &b.table
	h := header{
		Magic: magic, SourceSize: source.Size(), SourceTime: source.ModTime().UnixNano(),
		Rows: int64(t.summary.Rows), Size: t.summary.Size, Earliest: t.summary.Earliest, Latest: t.summary.Latest,
	}
	data := make([]byte, headerSize+crc32.Size)
	for i := range h.Sections {
		start := len(data)
		switch {
		case i < int(Fields):
			data = appendColumn(data, t.columns[i])
		case i < timesSection:
			data, _ = binary.Append(data, order, t.sums[i-int(Fields)]) // numbers can always be encoded
		case i == timesSection:
			data = appendSteps(data, t.times)
		default:
			data = appendSteps(data, t.offsets)
		}
		s := &h.Sections[i]
		s.Offset, s.Length, s.Checksum = int64(start), int64(len(data)-start), crc32.Checksum(data[start:], castagnoli)
	}
	_, _ = binary.Encode(data, order, &h)
	order.PutUint32(data[headerSize:], crc32.Checksum(data[:headerSize], castagnoli))
	return data
}

// appendColumn writes the values and then, unless there is only one, the codes.
func appendColumn(data []byte, c Column) []byte {
	data = binary.AppendUvarint(data, uint64(len(c.Values)))
	for _, value := range c.Values {
		data = append(binary.AppendUvarint(data, uint64(len(value))), value...)
	}
	if len(c.Values) > 1 {
		for _, code := range c.Codes {
			data = binary.AppendUvarint(data, uint64(code))
		}
	}
	return data
}

func appendSteps(data []byte, numbers []int64) []byte {
	var last int64
	for _, n := range numbers {
		data, last = binary.AppendVarint(data, n-last), n
	}
	return data
}

// stored is a table whose sections are read as they are asked for.
type stored struct {
	file *os.File
	size int64
	header
}

// Open opens the stored index of the file that source describes.
func Open(path string, source fs.FileInfo) (Table, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	s, data := &stored{file: file}, make([]byte, headerSize+crc32.Size)
	info, err := file.Stat()
	if err == nil {
		s.size = info.Size()
		_, err = file.ReadAt(data, 0)
	}
	if err != nil || order.Uint32(data[headerSize:]) != crc32.Checksum(data[:headerSize], castagnoli) ||
		binary.Read(bytes.NewReader(data), order, &s.header) != nil || s.Magic != magic || s.Rows < 0 || s.Rows > s.size ||
		s.SourceSize != source.Size() || s.SourceTime != source.ModTime().UnixNano() {
		s.Close()
		return nil, ErrStale
	}
	return s, nil
}

func (s *stored) Close() { _ = s.file.Close() }

func (s *stored) Summary() Summary {
	return Summary{Rows: int(s.Rows), Size: s.Size, Earliest: s.Earliest, Latest: s.Latest}
}

func (s *stored) section(i int) ([]byte, error) {
	at := s.Sections[i]
	if at.Length < 0 || at.Length > s.size {
		return nil, ErrStale
	}
	data := make([]byte, at.Length)
	if _, err := s.file.ReadAt(data, at.Offset); err != nil || crc32.Checksum(data, castagnoli) != at.Checksum {
		return nil, ErrStale
	}
	return data, nil
}

func (s *stored) Column(f Field) (Column, error) {
	data, err := s.section(int(f))
	count, n := binary.Uvarint(data)
	if err != nil || n <= 0 || count > uint64(s.Rows) || count == 0 && s.Rows > 0 {
		return Column{}, ErrStale
	}
	c := Column{Values: make([]string, count), Codes: make([]uint32, s.Rows)}
	data = data[n:]
	for i := range c.Values {
		length, n := binary.Uvarint(data)
		if n <= 0 || length > uint64(len(data)-n) {
			return Column{}, ErrStale
		}
		c.Values[i], data = string(data[n:n+int(length)]), data[n+int(length):]
	}
	for i := 0; count > 1 && i < len(c.Codes); i++ {
		code, n := binary.Uvarint(data)
		if n <= 0 || code >= count {
			return Column{}, ErrStale
		}
		c.Codes[i], data = uint32(code), data[n:]
	}
	return c, nil
}

func (s *stored) Sums(id ID) ([]uint32, error) {
	data, err := s.section(int(Fields) + int(id))
	if err != nil || int64(len(data)) != 4*s.Rows {
		return nil, ErrStale
	}
	sums := make([]uint32, s.Rows)
	for i := range sums {
		sums[i] = order.Uint32(data[4*i:])
	}
	return sums, nil
}

func (s *stored) Times() ([]int64, error) { return s.steps(timesSection) }

func (s *stored) Offsets() ([]int64, error) {
	offsets, err := s.steps(offsetsSection)
	if n := len(offsets); n > 0 && (!slices.IsSorted(offsets) || offsets[0] < 0 || offsets[n-1] > s.Size || s.Size > s.SourceSize) {
		return nil, ErrStale
	}
	return offsets, err
}

func (s *stored) steps(section int) ([]int64, error) {
	data, err := s.section(section)
	if err != nil {
		return nil, err
	}
	numbers, last := make([]int64, s.Rows), int64(0)
	for i := range numbers {
		step, n := binary.Varint(data)
		if n <= 0 {
			return nil, ErrStale
		}
		last += step
		numbers[i], data = last, data[n:]
	}
	return numbers, nil
}
