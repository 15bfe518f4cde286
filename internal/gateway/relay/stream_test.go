package relay_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

func TestStream(t *testing.T) {
	event := func(data string) *mcp.Event { return &mcp.Event{Name: "message", Data: []byte(data)} }
	failure := &mcp.Error{Code: mcp.CodeDenied}
	for name, tc := range map[string]struct {
		write      func(*relay.Stream)
		events     []string
		keepAlives int
	}{
		"events": {write: func(s *relay.Stream) {
			s.Send(event("a"))
			s.Send(event("b\n\nevent: forged"))
		}, events: []string{"message a", "message b\n\nevent: forged"}},
		"an idle stream": {write: func(*relay.Stream) { time.Sleep(2*keepAlive + time.Second) }, keepAlives: 2},
		"a slow event is not interrupted": {write: func(s *relay.Stream) {
			s.SendPiece("message", []byte("a"))
			time.Sleep(2*keepAlive + time.Second)
			s.Send(event("b"))
		}, events: []string{"message ab"}},
		"half an event before an error": {write: func(s *relay.Stream) {
			s.SendPiece("message", []byte("a"))
			s.SendError(failure, nil)
		}, events: []string{"discarded a", "message " + string(failure.Response(nil))}},
		"half an event at the end": {write: func(s *relay.Stream) { s.SendPiece("message", []byte("a")) }, events: []string{"discarded a"}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				x, w := exchange(t, http.MethodGet, nil, nil)
				s := x.OpenStream()
				tc.write(s)
				s.Close()
				if s.Send(event("late")) {
					t.Error("a closed stream took an event")
				}
				time.Sleep(2 * keepAlive)
				text := w.Body.String()
				events, keepAlives := readEvents(text)
				if !slices.Equal(events, tc.events) || keepAlives != tc.keepAlives || !w.Flushed || w.Header().Get("Content-Type") != mcp.TypeSSE {
					t.Errorf("got %q and %d keep-alives in %q", events, keepAlives, text)
				}
			})
		})
	}
}

// readEvents returns each event's name and data, and counts the comments.
func readEvents(text string) (events []string, comments int) {
	reader := mcp.NewEventReader(strings.NewReader(text), 1<<10)
	for {
		switch e, err := reader.Next(); {
		case err != nil:
			return events, comments
		case e.Comment:
			comments++
		default:
			events = append(events, e.Name+" "+string(e.Data))
		}
	}
}
