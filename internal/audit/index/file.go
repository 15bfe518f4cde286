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
	size := headerSize + crc32.Size
	for _, section := range t.sections {
		size += len(section)
	}
	data := make([]byte, headerSize+crc32.Size, size+size/16)
	for i, section := range t.sections {
		start := len(data)
		if i < int(Fields) {
			data = appendValues(data, t.values[i])
		}
		data = append(data, section...)
		s := &h.Sections[i]
		s.Offset, s.Length, s.Checksum = int64(start), int64(len(data)-start), crc32.Checksum(data[start:], castagnoli)
	}
	_, _ = binary.Encode(data, order, &h)
	order.PutUint32(data[headerSize:], crc32.Checksum(data[:headerSize], castagnoli))
	return data
}

// appendValues begins a column. Unless there is only one value, the codes follow.
func appendValues(data []byte, values []string) []byte {
	data = binary.AppendUvarint(data, uint64(len(values)))
	for _, value := range values {
		data = append(binary.AppendUvarint(data, uint64(len(value))), value...)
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
	values := make([]string, count)
	data = data[n:]
	for i := range values {
		length, n := binary.Uvarint(data)
		if n <= 0 || length > uint64(len(data)-n) {
			return Column{}, ErrStale
		}
		values[i], data = string(data[n:n+int(length)]), data[n+int(length):]
	}
	return decodeColumn(values, data, int(s.Rows))
}

func (s *stored) Sums(id ID) ([]uint32, error) {
	data, err := s.section(idSlots + int(id))
	if err != nil {
		return nil, err
	}
	return decodeSums(data, int(s.Rows))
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
	return decodeSteps(data, int(s.Rows))
}
