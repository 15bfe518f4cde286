package review

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// section and item are a report as text and Markdown both lay it out.
type section struct {
	title string
	items []item
}

type item struct {
	sign, headline string
	details        []string
}

const (
	namesInHeadline = 3
	namesInDetail   = 24
)

var directionStyles = map[access.Direction]struct{ title, sign, one, many string }{
	access.Gained:    {"Gained", "+", "gains", "gain"},
	access.Eased:     {"Easier to call", "+", "can more easily call", "can more easily call"},
	access.Tightened: {"Harder to call", "-", "can less easily call", "can less easily call"},
	access.Lost:      {"Lost", "-", "loses", "lose"},
}

// outline has the riskiest first, and no empty section.
func (r *Report) outline() []section {
	notes := func(sign string, notes []Note) (items []item) {
		for _, n := range notes {
			it := item{sign: sign, headline: n.Message}
			if n.Remedy != "" {
				it.details = []string{n.Remedy}
			}
			items = append(items, it)
		}
		return items
	}
	rows := func(d access.Direction) section { return section{directionStyles[d].title, r.rowItems(d)} }
	sections := []section{
		{"Broken invariants", notes("!", r.Violations)},
		rows(access.Gained), rows(access.Eased),
		{"Undetermined", notes("?", r.Undetermined)},
		{"Other changes", notes("~", r.Notices)},
		{"Halfway through the apply", notes("!", r.Hazards)},
		rows(access.Lost), rows(access.Tightened),
	}
	if r.Replay != nil {
		sections = append(sections, section{fmt.Sprintf("Replay of %s from the last %s", count(r.Replay.Calls, "call", "calls"), r.Replay.Window), r.replayItems()})
	}
	return slices.DeleteFunc(sections, func(s section) bool { return len(s.items) == 0 })
}

// verdict is the report in one sentence. It holds no name.
func (r *Report) verdict() string {
	var parts []string
	if n := len(r.Violations); n > 0 {
		parts = append(parts, "an invariant would be broken")
	}
	for _, d := range []access.Direction{access.Gained, access.Lost} {
		if part := r.total(d); part != "" {
			parts = append(parts, part)
		}
	}
	if slices.ContainsFunc(r.Rows, func(row access.Row) bool { return row.Direction == access.Eased || row.Direction == access.Tightened }) {
		parts = append(parts, "the terms of some calls change")
	}
	if slices.ContainsFunc(r.Notices, func(n Note) bool { return n.Kind == "later_gain" }) {
		parts = append(parts, "some access is gained once a grant expires")
	}
	if n := len(slices.DeleteFunc(slices.Clone(r.Notices), func(n Note) bool { return n.Widens == "" || n.Kind == "later_gain" })); n > 0 {
		parts = append(parts, count(n, "change", "changes")+" may allow more in other ways")
	}
	if n := len(r.Undetermined); n > 0 {
		parts = append(parts, count(n, "change is", "changes are")+" undetermined")
	}
	if len(r.Hazards) > 0 && r.Hazards[0].Widens != "" {
		if parts == nil {
			parts = []string{"no one gains or loses a tool in the end"}
		}
		parts = append(parts, "more may be allowed halfway through the apply")
	}
	if n := len(r.Notices); n > 0 && parts == nil {
		return "No one gains or loses a known tool, but see " + count(n, "other change", "other changes") + "."
	}
	if parts == nil {
		return "No change in who can call what."
	}
	sentence := strings.Join(parts, "; ") + "."
	return strings.ToUpper(sentence[:1]) + sentence[1:]
}

// total words one direction: "3 people gain 12 tools (4 destructive)".
func (r *Report) total(d access.Direction) string {
	people, others, seen := map[string]bool{}, map[access.Who]bool{}, map[*access.Move]bool{}
	targets := map[*access.Target]model.Effect{}
	for _, row := range r.Rows {
		if row.Direction != d {
			continue
		}
		if row.Who.Human != "" {
			people[row.Who.Human] = true
		} else {
			others[row.Who] = true
		}
		for i := 0; i < len(row.Moves) && !seen[&row.Moves[0]]; i++ {
			if m := row.Moves[i]; m.Tool != nil {
				targets[m.Target] = m.Effect()
			}
		}
		seen[&row.Moves[0]] = true
	}
	var who []string
	if len(people) > 0 {
		who = append(who, count(len(people), "person", "people"))
	}
	if len(others) > 0 {
		who = append(who, count(len(others), "group or agent", "groups or agents"))
	}
	if who == nil {
		return ""
	}
	verb, what, destructive := directionStyles[d].many, "access", 0
	if len(people)+len(others) == 1 {
		verb = directionStyles[d].one
	}
	for _, effect := range targets {
		if effect == model.Destructive {
			destructive++
		}
	}
	if len(targets) > 0 {
		what = count(len(targets), "tool", "tools")
	}
	if destructive > 0 {
		what += fmt.Sprintf(" (%d destructive)", destructive)
	}
	return strings.Join(who, " and ") + " " + verb + " " + what
}
