// Package plain writes text for people to read, and keeps outsiders' text from acting on a terminal.
package plain

import (
	"strconv"
	"strings"
	"unicode"
)

// Visible reports whether a reader can see that a character is there.
func Visible(r rune) bool {
	return unicode.IsPrint(r) && !unicode.In(r, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}

// Line escapes what could move a cursor, fake a line, reorder one or hide in one.
func Line(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		return s
	}
	var b strings.Builder
	for _, r := range s {
		if Visible(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}
