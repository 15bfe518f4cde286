package index

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

// members holds a line's fields, then its ids, then its time.
type members [timeSlot + 1][]byte

const (
	idSlots  = int(Fields)
	timeSlot = idSlots + int(ids)
)

var slots = map[string]int{
	"event": int(Event), "host": int(Host), "server": int(Server), "human": int(Human), "agent": int(Agent),
	"session": int(Session), "method": int(Method), "tool": int(Tool), "decision": int(Decision), "reason": int(Reason),
	"grant": int(Grant), "effect": int(Effect), "item": int(Item), "consented_trust": int(ConsentedTrust),
	"agent_unverified": int(AgentUnverified), "upstream": int(Upstream), "time": timeSlot,
	"decision_id": idSlots + int(DecisionID), "trace_id": idSlots + int(TraceID), "approval_id": idSlots + int(ApprovalID),
}

// scan picks the members out of an object that has no spaces, as the log writes
// them. Every record passes through here, so it checks no more than it must.
func (m *members) scan(line []byte) bool {
	for i, separator := 0, byte('{'); i < len(line) && line[i] == separator; separator = ',' {
		colon := skipString(line, i+1)
		if colon >= len(line) || line[colon] != ':' {
			return false
		}
		end := skipValue(line, colon+1)
		if end >= len(line) {
			return false
		}
		if slot, wanted := slots[string(line[i+2:colon-1])]; wanted {
			m[slot] = unquote(line[colon+1 : end])
		}
		i = end
		if line[i] == '}' {
			return true
		}
	}
	return false
}

func unquote(value []byte) []byte {
	switch {
	case len(value) < 2 || value[0] != '"':
		return value
	case bytes.IndexByte(value, '\\') < 0:
		return value[1 : len(value)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, value)
	return text
}

// skipString returns the end of the string that begins at i, or len(line).
func skipString(line []byte, i int) int {
	if i >= len(line) || line[i] != '"' {
		return len(line)
	}
	for {
		n := bytes.IndexByte(line[i+1:], '"')
		if n < 0 {
			return len(line)
		}
		i += n + 1
		escapes := 0
		for line[i-1-escapes] == '\\' {
			escapes++
		}
		if escapes%2 == 0 {
			return i + 1
		}
	}
}

// skipValue returns the comma or brace after the value that begins at i, or len(line).
func skipValue(line []byte, i int) int {
	for depth := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '"':
			i = skipString(line, i) - 1
		case depth == 0 && (c == ',' || c == '}'):
			return i
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
	return len(line)
}
