// Package plain keeps outsiders' text from acting on a terminal.
package plain

import (
	"strconv"
	"strings"
	"unicode"
)

// Line escapes what could move a cursor, fake a line or reorder one.
func Line(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		return s
	}
	var b strings.Builder
	for _, r := range s {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}
