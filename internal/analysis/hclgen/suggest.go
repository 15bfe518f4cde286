package hclgen

import (
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
)

// Suggestions writes least-privilege grants, and the unused ones as comments.
func Suggestions(s review.Suggestions, window string) []byte {
	w := newWriter()
	w.comment("Grants for exactly the calls that were allowed in the last %s.", window)
	w.comment("They narrow nothing until the wider grants are removed. Keep those grants' denies")
	w.comment("and expiry, and mind that these no longer follow a team's membership.")
	if len(s.Grants) == 0 {
		w.comment("There were no such calls.")
	}
	for _, suggested := range s.Grants {
		w.file.Body().AppendNewline()
		w.comment("From %s.", plain.Count(suggested.Calls, "call"))
		for _, name := range suggested.Omitted {
			w.comment("Left out, because no pattern matches it alone, or the list is full: %q", name)
		}
		w.resource(suggested.Grant)
	}
	if len(s.Unused) > 0 {
		w.file.Body().AppendNewline()
		w.comment("Unused grants:")
	}
	for _, g := range s.Unused {
		if g.Denies() {
			w.comment("  %s (it also has denies: removing it can allow more)", g.Ref().ID())
		} else {
			w.comment("  %s", g.Ref().ID())
		}
	}
	return w.bytes()
}
