package mcpwire

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
)

// ErrTooLarge is returned for a message that passes its size limit.
var ErrTooLarge = errors.New("message too large")

const byteOrderMark = "\uFEFF"

// Event is a server-sent event, or a comment between events.
type Event struct {
	Comment         bool
	Name, ID, Retry string
	// Data is nil where the event has no data line.
	Data []byte
}

// IsMessage reports whether MCP clients read the event's data. They skip
// priming events, and those of other types, such as "ping".
func (e *Event) IsMessage() bool {
	return (e.Name == "" || e.Name == "message") && len(bytes.TrimSpace(e.Data)) > 0
}

// EventReader reads server-sent events as the HTML standard defines them.
type EventReader struct {
	r       *bufio.Reader
	limit   int
	line    []byte
	started bool // the optional byte-order mark is behind us
	afterCR bool // a line feed that comes next ends no line
}

// NewEventReader reads events with up to limit bytes of data.
func NewEventReader(r io.Reader, limit int) *EventReader {
	return &EventReader{r: bufio.NewReaderSize(r, 2048), limit: limit}
}

// Next returns the next event as soon as it is complete. At the end of the
// stream it returns io.EOF; an event that lacks only its blank line counts.
func (er *EventReader) Next() (Event, error) {
	var event Event
	for pending := false; ; {
		line, err := er.readLine(er.limit - len(event.Data) + len(byteOrderMark+"data: "))
		atEnd := errors.Is(err, io.EOF)
		if err != nil && (!atEnd || len(line) == 0 && !pending) {
			return Event{}, err
		}
		name, value, _ := bytes.Cut(line, []byte(":"))
		value = bytes.TrimPrefix(value, []byte(" "))
		switch string(name) {
		case "":
			if len(line) > 0 && !pending {
				return Event{Comment: true}, nil
			}
		case "event":
			event.Name, pending = string(value), true
		case "id":
			event.ID, pending = string(value), true
		case "retry":
			event.Retry, pending = string(value), true
		case "data":
			if event.Data == nil {
				event.Data = make([]byte, 0, len(value))
			} else {
				event.Data = append(event.Data, '\n')
			}
			if event.Data, pending = append(event.Data, value...), true; len(event.Data) > er.limit {
				return Event{}, ErrTooLarge
			}
		}
		if pending && (len(line) == 0 || atEnd) {
			return event, nil
		}
	}
}

// readLine reads up to CR, LF or CRLF. The line is valid until the next call.
func (er *EventReader) readLine(limit int) ([]byte, error) {
	if er.line = er.line[:0]; cap(er.line) > 16<<10 {
		er.line = nil // an idle stream keeps no large buffer
	}
	for {
		if _, err := er.r.Peek(1); err != nil {
			return er.finishLine(), err
		}
		chunk, _ := er.r.Peek(er.r.Buffered())
		if skip := er.afterCR && chunk[0] == '\n'; skip {
			er.afterCR = false
			_, _ = er.r.Discard(1)
			continue
		}
		end := bytes.IndexAny(chunk, "\r\n")
		er.afterCR = end >= 0 && chunk[end] == '\r'
		taken := end + 1
		if end < 0 {
			end, taken = len(chunk), len(chunk)
		}
		if er.line = append(er.line, chunk[:end]...); len(er.line) > limit {
			return nil, ErrTooLarge
		}
		_, _ = er.r.Discard(taken)
		if taken > end {
			return er.finishLine(), nil
		}
	}
}

func (er *EventReader) finishLine() []byte {
	if !er.started {
		er.started = true
		return bytes.TrimPrefix(er.line, []byte(byteOrderMark))
	}
	return er.line
}

// Append writes the event in a form that every parser reads alike.
func (e *Event) Append(out []byte) []byte {
	if e.Comment {
		return append(out, ": keep-alive\n\n"...)
	}
	for _, field := range [...][2]string{{"event: ", e.Name}, {"id: ", e.ID}, {"retry: ", e.Retry}} {
		if field[1] != "" && !strings.ContainsAny(field[1], "\r\n") {
			out = append(append(append(out, field[0]...), field[1]...), '\n')
		}
	}
	if e.Data != nil {
		for line := range bytes.SplitSeq(e.Data, []byte("\n")) {
			out = append(append(append(out, "data: "...), line...), '\n')
		}
	}
	return append(out, '\n')
}

// ReadAll reads a body of up to limit bytes. size is its length, if known.
func ReadAll(r io.Reader, size int64, limit int) ([]byte, error) {
	if size > int64(limit) {
		return nil, ErrTooLarge
	}
	// A length that is only claimed reserves little memory.
	data := make([]byte, 0, 1+min(max(size, 511), 1<<20))
	for {
		if len(data) == cap(data) {
			data = append(data, 0)[:len(data)]
		}
		n, err := r.Read(data[len(data):cap(data)])
		switch data = data[:len(data)+n]; {
		case len(data) > limit:
			return nil, ErrTooLarge
		case errors.Is(err, io.EOF):
			return data, nil
		case err != nil:
			return nil, err
		}
	}
}
