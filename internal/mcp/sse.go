package mcp

import (
	"bytes"
	"errors"
	"io"
	"math"
	"strings"
)

const (
	byteOrderMark = "\uFEFF"
	dataField     = "data: "
)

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
	r     io.Reader
	limit int
	// unread is the input that has been read but not parsed, and err is the error that
	// followed it. unread is a slice of small or, during a large event, of large.
	unread []byte
	err    error
	small  [1024]byte
	large  *Buffer

	// line is the beginning of a line whose field is not known yet.
	line    []byte
	started bool // the optional byte-order mark is behind us
	afterCR bool // a line feed that comes next ends no line
	inData  bool // the rest of this line is data
	pending bool // the event has a field
	size    int  // of the event's data so far
}

// NewEventReader reads events with up to limit bytes of data.
func NewEventReader(r io.Reader, limit int) *EventReader { return &EventReader{r: r, limit: limit} }

// Next returns the next event as soon as it is complete. At the end of the
// stream it returns io.EOF; an event that lacks only its blank line counts.
func (er *EventReader) Next() (event Event, err error) {
	if _, err := er.Fill(&event, math.MaxInt); err != nil {
		return Event{}, err
	}
	return event, nil
}

// Fill is [EventReader.Next] in steps. It stops early once it has added enough bytes to
// the data. The caller may then take data away, but not make it nil, and call it again.
func (er *EventReader) Fill(event *Event, enough int) (complete bool, err error) {
	for before := len(event.Data); len(event.Data)-before < enough; {
		piece, ends, err := er.nextPiece()
		atEnd := errors.Is(err, io.EOF)
		if err != nil && (!atEnd || len(er.line) == 0 && !er.pending) {
			return false, err
		}
		blank := false
		if er.inData {
			er.addData(event, piece)
		} else {
			blank, err = er.addToLine(event, piece, ends || atEnd)
			if err != nil {
				return false, err
			}
		}
		er.inData = er.inData && !ends
		if er.size > er.limit {
			return false, ErrTooLarge
		}
		if event.Comment || er.pending && (blank || atEnd) {
			er.endEvent()
			return true, nil
		}
	}
	return false, nil
}

func (er *EventReader) addData(event *Event, data []byte) {
	event.Data, er.size = append(event.Data, data...), er.size+len(data)
}

// addToLine reads a field once its line has ended or, if it is data, begun.
func (er *EventReader) addToLine(event *Event, piece []byte, ends bool) (blank bool, err error) {
	line := piece
	if len(er.line) > 0 || !ends {
		er.line = append(er.line, piece...)
		line = er.line
	}
	if len(line) > er.limit+len(byteOrderMark+dataField) {
		return false, ErrTooLarge
	}
	if !er.started {
		line = bytes.TrimPrefix(line, []byte(byteOrderMark))
	}
	if !ends && (len(line) < len(dataField) || !bytes.HasPrefix(line, []byte("data:"))) {
		return false, nil
	}
	er.line, er.started = er.line[:0], true
	name, value, _ := bytes.Cut(line, []byte(":"))
	value = bytes.TrimPrefix(value, []byte(" "))
	switch string(name) {
	case "":
		event.Comment = len(line) > 0 && !er.pending
	case "event":
		event.Name, er.pending = string(value), true
	case "id":
		event.ID, er.pending = string(value), true
	case "retry":
		event.Retry, er.pending = string(value), true
	case "data":
		if event.Data == nil {
			event.Data = make([]byte, 0, len(value))
		} else {
			er.addData(event, []byte("\n"))
		}
		er.addData(event, value)
		er.pending, er.inData = true, true
	}
	return len(line) == 0, nil
}

// endEvent resets the reader, and frees large buffers so that an idle stream holds none.
func (er *EventReader) endEvent() {
	er.pending, er.inData, er.size = false, false, 0
	if cap(er.line) > len(er.small) {
		er.line = nil
	}
	if er.large != nil && len(er.unread) <= len(er.small) {
		er.unread = append(er.small[:0], er.unread...)
		er.large.Release()
		er.large = nil
	}
}

// nextPiece returns more of a line, and whether CR, LF or CRLF ends it there. The
// piece is valid until the next call.
func (er *EventReader) nextPiece() (piece []byte, ends bool, err error) {
	for len(er.unread) == 0 || er.afterCR {
		switch {
		case len(er.unread) > 0:
			er.unread, er.afterCR = bytes.TrimPrefix(er.unread, []byte("\n")), false
		case er.err != nil:
			return nil, false, er.err
		default:
			er.read()
		}
	}
	piece = er.unread[:min(len(er.unread), 2048)] // bounds the search below, which runs for every line
	for _, lineEnd := range [...]byte{'\n', '\r'} {
		if i := bytes.IndexByte(piece, lineEnd); i >= 0 {
			piece, ends, er.afterCR = piece[:i], true, lineEnd == '\r'
		}
	}
	er.unread = er.unread[len(piece):]
	if ends {
		er.unread = er.unread[1:]
	}
	return piece, ends, nil
}

func (er *EventReader) read() {
	into := er.small[:]
	if er.large == nil && er.size > 2*len(into) {
		er.large = NewBuffer()
	}
	if er.large != nil {
		into = er.large[:]
	}
	var n int
	n, er.err = er.r.Read(into)
	er.unread = into[:n]
}

// Append writes the event in a form that every parser reads alike.
func (e *Event) Append(out []byte) []byte {
	if e.Comment {
		return append(out, ": keep-alive\n\n"...)
	}
	out = e.appendFields(out)
	if e.Data != nil {
		out = append(AppendData(append(out, dataField...), e.Data), '\n')
	}
	return append(out, '\n')
}

// AppendBeginning writes the event's name, and begins its data. [AppendData] goes on
// with that, and [Event.AppendEnd] completes the event.
func (e *Event) AppendBeginning(out []byte) []byte {
	return append((&Event{Name: e.Name}).appendFields(out), dataField...)
}

// AppendData writes more of the data of an event that has begun.
func AppendData(out, data []byte) []byte {
	for {
		line, rest, more := bytes.Cut(data, []byte("\n"))
		out = append(out, line...)
		if !more {
			return out
		}
		out, data = append(out, "\n"+dataField...), rest
	}
}

// AppendEnd writes the last of the data, and then the other fields.
func (e *Event) AppendEnd(out []byte) []byte {
	return append(e.appendFields(append(AppendData(out, e.Data), '\n')), '\n')
}

func (e *Event) appendFields(out []byte) []byte {
	for _, field := range [...][2]string{{"event: ", e.Name}, {"id: ", e.ID}, {"retry: ", e.Retry}} {
		if field[1] != "" && !strings.ContainsAny(field[1], "\r\n") {
			out = append(append(append(out, field[0]...), field[1]...), '\n')
		}
	}
	return out
}
