package fastlane

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"
)

const (
	// flushBytes is how much is gathered before it is sent, and pieceBytes how much is copied at a time.
	flushBytes = 16 << 10
	pieceBytes = 96 << 10
)

var errFinished = errors.New("the handler has returned")

// response is an [http.ResponseWriter] that can flush and set deadlines.
type response struct {
	conn   *conn
	header http.Header
	cancel context.CancelFunc
	// body is the request's. It is here to save an allocation.
	body body

	status int
	// owed is what is left of the Content-Length, or negative if there is none.
	owed int64
	// inBody is set once the head is complete, and last if the connection ends after this.
	inBody, last, hasDeadline bool
	out                       *[]byte
	err                       error
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (w *response) buffer() *[]byte {
	if w.out == nil {
		w.out = buffers.Get().(*[]byte)
		*w.out = (*w.out)[:0]
	}
	return w.out
}

func (w *response) Header() http.Header { return w.header }

// WriteHeader leaves the head open until it is known whether a body follows.
func (w *response) WriteHeader(status int) {
	if w.status != 0 {
		return
	}
	w.status, w.owed = status, -1
	out := strconv.AppendInt(append(*w.buffer(), "HTTP/1.1 "...), int64(status), 10)
	out = append(append(append(append(out, ' '), http.StatusText(status)...), "\r\nDate: "...), date()...)
	for name, values := range w.header {
		for _, value := range values {
			switch {
			case name == "Connection":
				w.last = w.last || strings.EqualFold(value, "close")
			case name == "Content-Length":
				if n, err := strconv.ParseUint(value, 10, 63); err == nil {
					w.owed = int64(n)
				}
			case name != "Transfer-Encoding" && name != "Date" && httpguts.ValidHeaderFieldName(name):
				out = appendValue(append(append(append(out, "\r\n"...), name...), ": "...), value)
			}
		}
	}
	if w.last = w.last || w.conn.listener.closing.Load(); w.last {
		out = append(out, "\r\nConnection: close"...)
	}
	*w.out = out
}

// appendValue keeps a value on its line, as net/http does.
func appendValue(out []byte, value string) []byte {
	start := len(out)
	out = append(out, value...)
	for i, c := range out[start:] {
		if c == '\r' || c == '\n' {
			out[start+i] = ' '
		}
	}
	return out
}

// endHead completes the head, unless that is done. isAll says that no body follows.
func (w *response) endHead(isAll bool) {
	if w.inBody {
		return
	}
	w.WriteHeader(http.StatusOK)
	switch out := w.buffer(); {
	case w.status == http.StatusNoContent || w.status == http.StatusNotModified:
		w.owed, *out = 0, append(*out, "\r\n\r\n"...)
	case w.owed >= 0 || isAll:
		w.owed = max(w.owed, 0)
		*out = append(strconv.AppendInt(append(*out, "\r\nContent-Length: "...), w.owed, 10), "\r\n\r\n"...)
	default:
		*out = append(*out, "\r\nTransfer-Encoding: chunked\r\n\r\n"...)
	}
	w.inBody = true
}

func (w *response) Write(p []byte) (n int, err error) {
	if w.WriteHeader(http.StatusOK); len(p) == 0 || w.err != nil {
		return 0, w.err
	}
	if w.endHead(false); w.owed >= 0 && int64(len(p)) > w.owed {
		return 0, http.ErrContentLength
	}
	for n < len(p) {
		piece, out := p[n:min(len(p), n+pieceBytes)], w.buffer()
		if w.owed >= 0 {
			w.owed, *out = w.owed-int64(len(piece)), append(*out, piece...)
		} else {
			*out = append(append(append(strconv.AppendInt(*out, int64(len(piece)), 16), "\r\n"...), piece...), "\r\n"...)
		}
		if len(*out) >= flushBytes && w.FlushError() != nil {
			return n, w.err
		}
		n += len(piece)
	}
	return n, nil
}

// FlushError is for [http.ResponseController]. An idle stream keeps no buffer.
func (w *response) FlushError() error {
	if w.err != nil {
		return w.err
	}
	if w.endHead(false); w.out != nil {
		if _, w.err = w.conn.socket.Write(*w.out); w.err != nil {
			w.cancel()
		}
		buffers.Put(w.out)
		w.out = nil
	}
	return w.err
}

// SetWriteDeadline is for [http.ResponseController].
func (w *response) SetWriteDeadline(t time.Time) error {
	w.hasDeadline = true
	return w.conn.socket.SetWriteDeadline(t)
}

// finish sends what is left, and reports whether the client has a whole answer.
func (w *response) finish() bool {
	if w.endHead(true); w.owed < 0 {
		out := w.buffer()
		*out = append(*out, "0\r\n\r\n"...)
	}
	whole := w.FlushError() == nil && w.owed <= 0
	if w.err = errFinished; w.hasDeadline {
		_ = w.conn.socket.SetWriteDeadline(time.Time{})
	}
	return whole
}

type second struct {
	unix int64
	text string
}

var lastDate atomic.Pointer[second]

// date is the value of the Date header.
func date() string {
	now, last := time.Now(), lastDate.Load()
	if last == nil || last.unix != now.Unix() {
		last = &second{now.Unix(), now.UTC().Format(http.TimeFormat)}
		lastDate.Store(last)
	}
	return last.text
}
