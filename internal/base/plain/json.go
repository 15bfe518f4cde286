package plain

import (
	"fmt"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// JSON lays a value out for a person to read, with its keys in their order and
// its numbers as they were written.
func JSON(value jsontext.Value) string {
	value = value.Clone()
	_ = value.Indent(jsontext.WithIndent("  "), jsontext.PreserveRawStrings(false)) // else as it is
	return string(EscapeInvisible(value))
}

// EscapeInvisible writes the characters in JSON that a person could not see, but
// a model or a server could, as escapes. They can only be inside strings.
func EscapeInvisible(data []byte) (out []byte) {
	for _, r := range string(data) {
		if r == '\n' || Visible(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.Encode([]rune{r}) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}
