package connect

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"

	"github.com/go-json-experiment/json/jsontext"
)

// tailBytes is how much is kept of the end of a line that is too long.
const tailBytes = 2048

// line is one message from the client.
type line struct {
	text []byte
	// tail is set if the line is over the limit. Then text is only its start.
	tail []byte
}

// readLine reads up to a line feed, in bounded memory. The last line needs none.
func readLine(r *bufio.Reader, limit int) (l line, _ error) {
	for {
		chunk, err := r.ReadSlice('\n')
		if l.tail != nil {
			l.tail = append(l.tail, chunk...)
		} else {
			l.text = append(l.text, chunk...)
			if len(bytes.TrimRight(l.text, "\r\n")) > limit || len(l.text) > limit+tailBytes {
				l.tail = l.text
			}
		}
		if len(l.tail) > tailBytes {
			l.tail = bytes.Clone(l.tail[len(l.tail)-tailBytes:])
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			l.text = bytes.TrimSpace(bytes.TrimPrefix(l.text, []byte("\uFEFF")))
			return l, err
		}
	}
}

// lastID finds an id at the end of a message, where the TypeScript SDK puts it.
var lastID = regexp.MustCompile(`,\s*"id"\s*:\s*(-?\d+|"[^"\\\x00-\x1f]*")\s*(?:,\s*"jsonrpc"\s*:\s*"2\.0"\s*)?}\s*$`)

// lines delivers stdin until it ends, or the adapter does. A read cannot be
// interrupted, so it has a goroutine of its own.
func (a *adapter) lines(stdin io.Reader) (<-chan line, <-chan error) {
	lines, ended := make(chan line), make(chan error, 1)
	go func() {
		for r := bufio.NewReaderSize(stdin, 64<<10); ; {
			l, err := readLine(r, a.MaxRequestBytes)
			if len(l.text) > 0 {
				select {
				case lines <- l:
				case <-a.ctx.Done():
					return
				}
			}
			if err != nil {
				ended <- err
				return
			}
		}
	}()
	return lines, ended
}

// write gives the client a message, which is valid JSON, on one line.
func (a *adapter) write(message jsontext.Value) {
	message = bytes.TrimSpace(message)
	if bytes.ContainsAny(message, "\r\n") {
		message = message.Clone()
		_ = message.Compact() // which leaves strings and numbers as they are
	}
	a.writing.Lock()
	defer a.writing.Unlock()
	if _, err := a.stdout.Write(append(message[:len(message):len(message)], '\n')); err != nil {
		a.stop(errStopping) // the client has gone
	}
}
