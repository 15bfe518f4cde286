// Package textfile reads text as editors and shells save it.
package textfile

import (
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// NewReader returns r as UTF-8. A byte-order mark is dropped, and decides
// between UTF-8 and UTF-16, which is what PowerShell writes.
func NewReader(r io.Reader) io.Reader {
	return transform.NewReader(r, unicode.BOMOverride(transform.Nop))
}

// maxSmallFile is far more than any token, key or certificate chain needs.
const maxSmallFile = 1 << 20

// ReadSmall returns the first MiB of a file as UTF-8.
func ReadSmall(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(NewReader(io.LimitReader(file, maxSmallFile)))
}
