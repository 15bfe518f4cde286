package review

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// A report's sentences are ours, but the names in them come from a pull request
// or from a server. Each name is escaped and put between these two marks, which
// it cannot itself contain, and each format then quotes it in its own way.
const (
	nameStart = "\x02"
	nameEnd   = "\x03"
)

const hidden = "(sensitive)"

// words writes names, hiding those that Terraform calls sensitive.
type words struct{ secrets *strings.Replacer }

func (w *words) hide(values []string) {
	var pairs []string
	slices.SortFunc(values, func(a, b string) int { return cmp.Or(cmp.Compare(len(b), len(a)), cmp.Compare(a, b)) })
	for _, v := range slices.Compact(values) {
		if v != "" {
			pairs = append(pairs, v, hidden, model.FoldEmail(v), hidden)
		}
	}
	if pairs != nil {
		w.secrets = strings.NewReplacer(pairs...)
	}
}

func (w *words) mask(s string) string {
	if w.secrets == nil {
		return s
	}
	return w.secrets.Replace(s)
}

func tool(name string) string { return nameStart + plain.Line(name) + nameEnd }

func tools(names []string) (marked []string) {
	for _, name := range names {
		marked = append(marked, tool(name))
	}
	return marked
}

func (w *words) name(s string) string { return tool(w.mask(s)) }

func (w *words) names(values []string) (marked []string) {
	for _, s := range values {
		marked = append(marked, w.name(s))
	}
	return marked
}

// url leaves out the query, which is where a key would be.
func (w *words) url(s string) string {
	if base, _, found := strings.Cut(w.mask(s), "?"); found {
		return tool(base + "?…")
	}
	return w.name(s)
}

func (w *words) who(class access.Who) string { return class.Describe(w.name) }

func (w *words) few(classes []access.Who, limit int) string {
	names := make([]string, len(classes))
	for i := range names[:min(len(names), limit+1)] {
		names[i] = w.who(classes[i])
	}
	return access.Few(names, limit)
}

var unmarker = strings.NewReplacer(nameStart, "", nameEnd, "")

// unmarked is a sentence as plain text.
func unmarked(s string) string { return unmarker.Replace(s) }

// count writes "1 call" or "42 calls".
func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + many
}
