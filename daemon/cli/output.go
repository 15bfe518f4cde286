package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
)

// format is the flag of every command that lists.
type format struct {
	Format string `default:"text" enum:"text,table,json" help:"Print text (which is a table), or json."`
}

func (f format) isJSON() bool { return f.Format == "json" }

// textFormat is the flag of every command that describes one thing.
type textFormat struct {
	Format string `default:"text" enum:"text,json" help:"Print text, or json."`
}

func (f textFormat) isJSON() bool { return f.Format == "json" }

func printTable(w io.Writer, rows [][]string) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = plain.Line(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}

// printJSON escapes what an outsider could hide from a reader, such as in a call's arguments.
func printJSON(w io.Writer, v any) error {
	data, err := json.Marshal(v, jsontext.WithIndent("  "), json.Deterministic(true))
	if err == nil {
		_, err = fmt.Fprintf(w, "%s\n", plain.EscapeInvisible(data))
	}
	return err
}

func clock(t time.Time) string { return t.UTC().Format(time.RFC3339) }
