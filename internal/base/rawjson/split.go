package rawjson

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

// Split returns the members of a value out of an [Object] or an array, or nil if
// that is not an object. Such a value has been checked, so it is not checked again.
func Split(checked jsontext.Value) Object {
	if checked.Kind() != jsontext.KindBeginObject {
		return nil
	}
	obj := make(Object, 0, 4)
	for name, rest := nextValue(checked[bytes.IndexByte(checked, '{')+1:]); len(name) > 1; name, rest = nextValue(rest) {
		obj = append(obj, Member{Name: MemberName(name)})
		obj[len(obj)-1].Value, rest = nextValue(rest)
	}
	return obj
}

// SplitArray is [Split] for an array. It reports whether the value is one.
func SplitArray(checked jsontext.Value) (elements []jsontext.Value, ok bool) {
	if checked.Kind() != jsontext.KindBeginArray {
		return nil, false
	}
	for element, rest := nextValue(checked[bytes.IndexByte(checked, '[')+1:]); len(element) > 0; element, rest = nextValue(rest) {
		elements = append(elements, element)
	}
	return elements, true
}

var isSeparator = [256]bool{' ': true, '\t': true, '\r': true, '\n': true, ',': true, ':': true}

// IsSeparator reports whether a byte is white space, a comma or a colon.
func IsSeparator(c byte) bool { return isSeparator[c] }

// nextValue returns the next name or value within an object or array. It is empty at the end.
func nextValue(data []byte) (value jsontext.Value, rest []byte) {
	for len(data) > 0 && isSeparator[data[0]] {
		data = data[1:]
	}
	var v ValueEnd
	n, _ := v.Find(data)
	return data[:n:n], data[n:]
}

// ValueEnd finds where one JSON value ends, in bytes that may come in pieces.
type ValueEnd struct {
	depth             int
	inString, escaped bool
}

// Find returns how much of data belongs to the value, and whether that completes it.
func (v *ValueEnd) Find(data []byte) (n int, complete bool) {
	for n < len(data) {
		if v.inString {
			n += v.skipString(data[n:])
			if !v.inString && v.depth == 0 {
				return n, true
			}
			continue
		}
		switch c := data[n]; {
		case c == '"':
			v.inString = true
		case c == '{' || c == '[':
			v.depth++
		case v.depth == 0 && (c == '}' || c == ']' || isSeparator[c]):
			return n, true // of a number or a literal
		case c == '}' || c == ']':
			v.depth--
			if v.depth == 0 {
				return n + 1, true
			}
		}
		n++
	}
	return n, false
}

// skipString goes past the next quote, or to the end of data.
func (v *ValueEnd) skipString(data []byte) int {
	quote := bytes.IndexByte(data, '"')
	end := quote
	if quote < 0 {
		end = len(data)
	}
	start := end
	for start > 0 && data[start-1] == '\\' {
		start--
	}
	escaped := ((end-start)%2 == 1) != (start == 0 && v.escaped)
	if quote < 0 {
		v.escaped = escaped
		return end
	}
	v.inString, v.escaped = escaped, false
	return end + 1
}

// MemberName is [Unquote], and saves an allocation for the names that every call has.
func MemberName(quoted jsontext.Value) string {
	if name, ok := commonNames[string(quoted)]; ok {
		return name
	}
	return Unquote(quoted)
}

var commonNames = func() map[string]string {
	names := map[string]string{}
	for _, name := range []string{"jsonrpc", "id", "method", "params", "result", "name", "arguments", "_meta", "content", "structuredContent", "isError", "resultType"} {
		names[`"`+name+`"`] = name
	}
	return names
}()
