package mcp

import (
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

func readEvents(r io.Reader, limit int) (events []Event, err error) {
	for reader := NewEventReader(r, limit); ; {
		event, err := reader.Next()
		if err != nil {
			return events, err
		}
		events = append(events, event)
	}
}

func data(text string) Event { return Event{Data: []byte(text)} }

var streams = map[string]struct {
	text string
	want []Event
}{
	"LF":              {"data: a\n\ndata: b\n\n", []Event{data("a"), data("b")}},
	"CR":              {"data: a\r\rdata: b\r\r", []Event{data("a"), data("b")}},
	"CRLF":            {"data: a\r\ndata: b\r\n\r\n", []Event{data("a\nb")}},
	"byte-order mark": {"\uFEFFdata: a\n\n\uFEFFdata: b\n\n", []Event{data("a")}},
	"several lines":   {"data:a\ndata\ndata:  b\n\n", []Event{data("a\n\n b")}},
	"every field":     {"event: e\nid: 1:2\nretry: 5\nother: x\ndata: a\n\n", []Event{{Name: "e", ID: "1:2", Retry: "5", Data: []byte("a")}}},
	"priming":         {"id: 1\ndata:\n\nid: 2\n\n", []Event{{ID: "1", Data: []byte{}}, {ID: "2"}}},
	"comments":        {": hi\n\n\ndata: a\n: inside\ndata: b\n\n", []Event{{Comment: true}, data("a\nb")}},
	"no blank line":   {"data: a\n", []Event{data("a")}},
	"no line end":     {"data: a", []Event{data("a")}},
	"long line":       {"data: " + strings.Repeat("x", 5000) + "\n\n", []Event{data(strings.Repeat("x", 5000))}},
}

func TestEventForms(t *testing.T) {
	for name, tc := range streams {
		for _, r := range []io.Reader{strings.NewReader(tc.text), iotest.OneByteReader(strings.NewReader(tc.text))} {
			if got, err := readEvents(r, 1<<20); !errors.Is(err, io.EOF) || !reflect.DeepEqual(got, tc.want) {
				t.Errorf("%s: got %+v, %v; want %+v", name, got, err, tc.want)
			}
		}
	}
}

func TestBrokenStreamYieldsOnlyWholeEvents(t *testing.T) {
	for text, want := range map[string]int{"data: a\r\r": 1, "data: a\n\ndata: b\n": 1, "data: a": 0} {
		got, err := readEvents(io.MultiReader(strings.NewReader(text), iotest.ErrReader(io.ErrUnexpectedEOF)), 100)
		if len(got) != want || !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func TestEventLimitCountsData(t *testing.T) {
	for text, want := range map[string]error{
		"\uFEFFdata: 0123456789\n\n":   io.EOF,
		"data: 0123456789x\n\n":        ErrTooLarge,
		"data: 01234\ndata: 6789\n\n":  io.EOF,
		"data: 01234\ndata: 6789x\n\n": ErrTooLarge,
		strings.Repeat("data\n", 12):   ErrTooLarge,
		":" + strings.Repeat("x", 100): ErrTooLarge,
	} {
		if _, err := readEvents(strings.NewReader(text), 10); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}

func TestReadAllLimit(t *testing.T) {
	for _, tc := range []struct {
		length, claimed int
		want            error
	}{{2000, 2000, nil}, {2000, -1, nil}, {2001, -1, ErrTooLarge}, {0, 2001, ErrTooLarge}} {
		got, err := ReadAll(strings.NewReader(strings.Repeat("x", tc.length)), int64(tc.claimed), 2000)
		if !errors.Is(err, tc.want) || err == nil && len(got) != tc.length {
			t.Errorf("%+v: got %d bytes, %v", tc, len(got), err)
		}
	}
}

// FuzzEventReader checks that events do not depend on how the bytes arrive,
// and that a client reads exactly the events that were filtered.
func FuzzEventReader(f *testing.F) {
	for _, tc := range streams {
		f.Add(tc.text[:min(len(tc.text), 100)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		events, err := readEvents(strings.NewReader(text), 64)
		if slow, slowErr := readEvents(iotest.OneByteReader(strings.NewReader(text)), 64); !reflect.DeepEqual(slow, events) || !errors.Is(slowErr, err) {
			t.Fatalf("whole: %+v, %v; byte by byte: %+v, %v", events, err, slow, slowErr)
		}
		for _, event := range events {
			if len(event.Data) > 64 {
				t.Fatalf("read %d bytes of data", len(event.Data))
			}
			if reflect.DeepEqual(event, Event{}) {
				continue
			}
			written := string(event.Append(nil))
			if again, _ := readEvents(strings.NewReader(written), 1<<10); !reflect.DeepEqual(again, []Event{event}) {
				t.Fatalf("%+v was written as %q, which reads as %+v", event, written, again)
			}
		}
	})
}

func TestAnEventInPiecesIsTheSameEvent(t *testing.T) {
	long := strings.Repeat("x", 3*PieceBytes)
	text := "event: e\r\ndata: " + long + "\r\ndata:\ndata: " + long + "\nid: 7\n\ndata: next\n\n"
	want, _ := readEvents(strings.NewReader(text), 1<<20)
	for _, size := range []int{1, 1000, PieceBytes} {
		reader, event, out := NewEventReader(strings.NewReader(text), 1<<20), Event{}, []byte(nil)
		for {
			complete, err := reader.Fill(&event, size)
			if err != nil || len(event.Data) > size+2048 {
				t.Fatalf("a piece of %d bytes, %v", len(event.Data), err)
			}
			if complete {
				break
			}
			if out == nil {
				out = event.AppendBeginning(nil)
			}
			out, event.Data = AppendData(out, event.Data), event.Data[:0]
		}
		next, _ := reader.Next()
		if got, _ := readEvents(strings.NewReader(string(next.Append(event.AppendEnd(out)))), 1<<20); len(got) != 2 || !reflect.DeepEqual(got, want) || reader.large != nil {
			t.Errorf("pieces of %d: got %d other events, or a large buffer was kept", size, len(got))
		}
	}
}
