package mcp

import (
	"errors"
	"io"
	"slices"
	"sync"
)

// ErrTooLarge is returned for a message that passes its size limit.
var ErrTooLarge = errors.New("message too large")

// PieceBytes is how much of a large message is moved at a time.
const PieceBytes = 64 << 10

// Buffer holds one piece, with room for its framing or the rest of the piece before.
type Buffer [PieceBytes + 8<<10]byte

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// NewBuffer returns a buffer that may hold another caller's bytes.
func NewBuffer() *Buffer { return buffers.Get().(*Buffer) }

// Release gives the buffer back. Nothing may refer to it any more.
func (b *Buffer) Release() { buffers.Put(b) }

// ReadAll reads a body of up to limit bytes. size is its length, if known.
func ReadAll(r io.Reader, size int64, limit int) ([]byte, error) {
	if size > int64(limit) {
		return nil, ErrTooLarge
	}
	// The length is only the sender's claim, so at most 1 MiB is reserved for it.
	if size < 0 {
		size = 511
	}
	data := make([]byte, 0, 1+min(size, 1<<20))
	for {
		if len(data) == cap(data) {
			data = append(data, 0)[:len(data)]
		}
		n, err := r.Read(data[len(data):cap(data)])
		data = data[:len(data)+n]
		switch {
		case len(data) > limit:
			return nil, ErrTooLarge
		case errors.Is(err, io.EOF):
			return data, nil
		case err != nil:
			return nil, err
		}
	}
}

// Body reads a message that is a whole HTTP body, in steps.
type Body struct {
	R io.Reader
	// Room is how many more bytes it may have.
	Room int
}

// Fill appends enough bytes to data, or as many as are left, and reports whether that was all.
func (b *Body) Fill(data []byte, enough int) (_ []byte, complete bool, err error) {
	data = slices.Grow(data, enough)
	for end := len(data) + enough; len(data) < end && err == nil; {
		var n int
		n, err = b.R.Read(data[len(data):end])
		data = data[:len(data)+n]
		b.Room -= n
		if b.Room < 0 {
			return nil, false, ErrTooLarge
		}
	}
	if errors.Is(err, io.EOF) {
		return data, true, nil
	}
	return data, false, err
}
