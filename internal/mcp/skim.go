package mcp

import (
	"bytes"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
)

// Skimmer follows an answer that is too large to hold, as its bytes come. It finds
// the bulk, which is the values in the result that nothing reads, and keeps an
// outline of the rest: the message with each such value emptied.
//
// It lets no byte after the last bulk go. So a client cannot have a whole message
// until the outline has been judged.
type Skimmer struct {
	// Read names the members of a result that are never bulk. After one of Held,
	// which are never bulk either, nothing more may go.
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
	// pastBulk is after the result's message, or in one that is not plainly a result.
	pastBulk
)

// Outline is the message so far, without its bulk.
func (s *Skimmer) Outline() []byte { return s.outline }

// Done reports whether nothing more will be let go.
func (s *Skimmer) Done() bool { return s.place == pastBulk }

// Feed takes the next bytes. Unless free is 0, that many of them, and all that came
// before, may go to the client.
func (s *Skimmer) Feed(data []byte) (free int) {
	for n := 0; n < len(data); {
		rest, taken, complete := data[n:], 0, false
		switch s.place {
		case pastBulk:
			taken = len(rest)
		case inBulk:
			if taken, complete = s.end.Find(rest); complete {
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
