package mcp

import (
	"bytes"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
)

// Skimmer scans a response that is too large to buffer, as its bytes arrive. It
// separates the bulk, meaning the values in the result that the gateway never reads,
// from an outline, which is the message with each of those values emptied.
//
// The bulk may be forwarded at once, but no byte after the last of it. So a client
// does not get a complete message until the gateway has checked the outline.
type Skimmer struct {
	// Read and Held name the members of a result that are never bulk. Once one of
	// Held appears, nothing more may be forwarded early.
	Read, Held []string

	outline []byte
	place   place
	// depth is 1 in the message, and 2 in its result.
	depth     int
	end       rawjson.ValueEnd
	nameStart int
	name      string
	sawResult bool
}

// place is where in a message the next byte is.
type place int

const (
	beforeMessage place = iota
	beforeName
	inName
	beforeValue
	inValue
	inBulk
	// pastBulk is where no more bulk can follow: after the message, or in one that is not a plain result.
	pastBulk
)

// Outline is the message so far, without its bulk.
func (s *Skimmer) Outline() []byte { return s.outline }

// Done reports whether nothing more can be forwarded early.
func (s *Skimmer) Done() bool { return s.place == pastBulk }

// Feed takes the next bytes. If free is above 0, the first free bytes of data, and
// all earlier bytes, may be forwarded to the client.
func (s *Skimmer) Feed(data []byte) (free int) {
	for n := 0; n < len(data); {
		rest, taken, complete := data[n:], 0, false
		switch s.place {
		case pastBulk:
			taken = len(rest)
		case inBulk:
			taken, complete = s.end.Find(rest)
			if complete {
				s.place = beforeName
			}
			n += taken
			free = n
			continue
		case inName, inValue:
			taken, complete = s.end.Find(rest)
		default:
			taken = s.step(rest[0])
		}
		s.outline, n = append(s.outline, rest[:taken]...), n+taken
		if complete && s.place == inName {
			s.named(rawjson.MemberName(s.outline[s.nameStart:]))
		} else if complete {
			s.place = beforeName
		}
	}
	return free
}

// step looks at a byte between names and values, and returns 1 if it is dealt with.
func (s *Skimmer) step(c byte) int {
	switch {
	case rawjson.IsSeparator(c):
	case c == '{' && (s.place == beforeMessage || s.place == beforeValue && s.depth == 1 && s.name == "result"):
		s.place, s.depth = beforeName, s.depth+1
	case s.place == beforeValue:
		s.beginValue(c)
		return 0
	case s.place == beforeName && c == '"':
		s.place, s.nameStart = inName, len(s.outline)
		return 0
	case s.place == beforeName && c == '}' && s.depth == 2:
		s.depth = 1
	default:
		s.place = pastBulk
	}
	return 1
}

func (s *Skimmer) named(name string) {
	s.place, s.name = beforeValue, name
	switch {
	case s.depth == 1 && name == "result" && !s.sawResult:
		s.sawResult = true
	case s.depth == 1 && name != "jsonrpc" && name != "id", s.depth == 2 && rawjson.Resembled(name, s.Held) != "":
		s.place = pastBulk
	}
}

func (s *Skimmer) beginValue(first byte) {
	s.place = inValue
	if i := bytes.IndexByte([]byte(`"[{`), first); i >= 0 && s.depth == 2 && !slices.Contains(s.Read, s.name) {
		s.place, s.outline = inBulk, append(s.outline, first, `"]}`[i])
	}
}
