package review

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"
)

const (
	lineWidth = 110
	// itemsInSection keeps a large change readable. JSON has everything.
	itemsInSection = 40
)

func omitted(n int) string {
	return fmt.Sprintf("and %d more of no greater risk; --format json lists them all", n)
}

// WriteText writes the report for a terminal.
func (r *Report) WriteText(w io.Writer) error {
	var b strings.Builder
	b.WriteString(r.verdict() + "\n")
	for _, s := range r.outline() {
		b.WriteString("\n" + s.title + "\n")
		for _, it := range s.items[:min(len(s.items), itemsInSection)] {
			b.WriteString("  " + it.sign + " " + unmarked(it.headline) + "\n")
			for _, detail := range it.details {
				wrap(&b, unmarked(detail))
			}
		}
		if more := len(s.items) - itemsInSection; more > 0 {
			b.WriteString("  … " + omitted(more) + "\n")
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// wrap writes a detail, breaking a list after its commas.
func wrap(b *strings.Builder, text string) {
	line := "      "
	for i, part := range strings.SplitAfter(text, ", ") {
		if i > 0 && utf8.RuneCountInString(line+part) > lineWidth {
			b.WriteString(strings.TrimRight(line, " ") + "\n")
			line = "        "
		}
		line += part
	}
	b.WriteString(line + "\n")
}

// Empty reports whether there is no finding of any kind.
func (r *Report) Empty() bool {
	return len(r.Rows)+len(r.Notices)+len(r.Undetermined)+len(r.Hazards)+len(r.Violations) == 0
}

// Summary returns up to limit headlines, or the verdict if there are none.
func (r *Report) Summary(limit int) (lines []string) {
	limit = min(limit, itemsInSection)
	for _, s := range r.outline() {
		for _, it := range s.items {
			lines = append(lines, it.sign+" "+unmarked(it.headline))
		}
	}
	if lines == nil {
		return []string{r.verdict()}
	}
	if len(lines) > limit {
		return append(lines[:limit], fmt.Sprintf("… and %d more", len(lines)-limit))
	}
	return lines
}
