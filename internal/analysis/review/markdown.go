package review

import (
	"io"
	"regexp"
	"strings"
)

// maxComment keeps the report within GitHub's 65,536 characters for a comment.
const maxComment = 60000

// commentMarker lets a workflow find its earlier comment.
const commentMarker = "<!-- mcpgate diff -->"

var (
	markedName = regexp.MustCompile(nameStart + "[^" + nameEnd + "]*" + nameEnd)
	backticks  = regexp.MustCompile("`+")
)

// quoted turns each name into a code span, inside which nothing is markup, a
// link or a mention.
func quoted(s string) string {
	return markedName.ReplaceAllStringFunc(s, func(name string) string {
		name, fence := unmarked(name), "`"
		for _, run := range backticks.FindAllString(name, -1) {
			if len(run) >= len(fence) {
				fence = run + "`"
			}
		}
		if fence != "`" || name == "" {
			name = " " + name + " "
		}
		return fence + name + fence
	})
}

// WriteMarkdown writes the report as a comment for a pull request.
func (r *Report) WriteMarkdown(w io.Writer) error {
	var b strings.Builder
	b.WriteString(commentMarker + "\n### What this changes about who can call what\n\n**" + r.verdict() + "**\n")
	sections := r.outline()
	for i, s := range sections {
		b.WriteString("\n#### " + s.title + "\n\n")
		// A section takes at most twice its share of the room that is left.
		budget := b.Len() + 2*(maxComment-b.Len())/(len(sections)-i+1)
		for j, it := range s.items {
			entry := "- " + quoted(it.headline) + "\n"
			for _, detail := range it.details {
				entry += "  - " + quoted(detail) + "\n"
			}
			if j == itemsInSection || b.Len()+len(entry) > budget {
				b.WriteString("- … " + omitted(len(s.items)-j) + "\n")
				break
			}
			b.WriteString(entry)
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}
