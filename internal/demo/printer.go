package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

const (
	indent = "   "
	// width is that of wrapped text, which fits 80 columns once it is indented.
	width = 72
)

// style is an ANSI graphic rendition.
type style int

const (
	bold  style = 1
	faint style = 2
	red   style = 31
	green style = 32
	cyan  style = 36
)

// printer lays out the demo's story.
type printer struct {
	w      io.Writer
	colour bool
	steps  int
}

func (p *printer) paint(s style, text string) string {
	if !p.colour {
		return text
	}
	return fmt.Sprintf("\x1b[%dm%s\x1b[0m", s, text)
}

func (p *printer) line(text string) { fmt.Fprintln(p.w, text) }

func (p *printer) blank() { p.line("") }

// text prints one indented line as it is, so that it can be copied.
func (p *printer) text(text string) { p.line(indent + text) }

func (p *printer) heading(title string) {
	p.blank()
	p.line(p.paint(bold, title))
}

// step prints the next numbered heading.
func (p *printer) step(title string) {
	p.steps++
	p.heading(fmt.Sprintf("%d. %s", p.steps, title))
}

func (p *printer) paragraph(text string) {
	for _, line := range wrap(strings.Fields(text)) {
		p.text(line)
	}
}

// quote prints what a program answered.
func (p *printer) quote(text string) {
	for _, line := range wrap(strings.Fields(text)) {
		p.text(p.paint(faint, "│ ") + line)
	}
}

// command prints a command line. A long one continues before a flag.
func (p *printer) command(program string, args ...string) {
	parts := []string{"$ " + program}
	for _, arg := range args {
		if strings.HasPrefix(arg, "--") {
			parts = append(parts, arg)
		} else {
			parts[len(parts)-1] += " " + shellWord(arg)
		}
	}
	p.text(p.paint(cyan, strings.Join(wrap(parts), " \\\n"+indent+"    ")))
}

// table prints aligned columns. To stay aligned, a column is painted whole or not at all.
func (p *printer) table(rows ...[]string) {
	table := tabwriter.NewWriter(p.w, 0, 0, 3, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(table, indent+strings.Join(row, "\t"))
	}
	_ = table.Flush() // nobody reads the output any more
}

// wrap joins words into lines that fit the width.
func wrap(words []string) (lines []string) {
	for _, word := range words {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+1+len(word) <= width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
