package httphead

import (
	"errors"
	"io"
)

// Body reads what follows a plain head, and never past its end. As with net/http,
// io.EOF comes with its last bytes.
type Body struct {
	R io.Reader
	// Left starts as the Content-Length, which must not be 0.
	Left int64
}

func (b *Body) Read(p []byte) (int, error) {
	n, err := b.R.Read(p[:min(int64(len(p)), b.Left)])
	if b.Left -= int64(n); b.Left == 0 {
		return n, io.EOF
	} else if errors.Is(err, io.EOF) {
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}
