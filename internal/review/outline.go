package review

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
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
	access.Eased:     {"Easier to call", "+", "needs less for", "need less for"},
	access.Tightened: {"Harder to call", "-", "needs more for", "need more for"},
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
	if n := len(r.Undetermined); n > 0 {
		parts = append(parts, count(n, "change is", "changes are")+" undetermined")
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
	targets := map[*access.Target]policy.Effect{}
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
		if effect == policy.Destructive {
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

// group is the rows that say the same of several subjects.
type group struct {
	access.Row
	who []access.Who
}

func (r *Report) groups(d access.Direction) (groups []*group) {
	type key struct {
		server              policy.Ref
		team, moves, keptBy string
	}
	byKey, fingerprints := map[key]*group{}, map[*access.Move]string{}
	for _, row := range r.Rows {
		if row.Direction != d {
			continue
		}
		if _, ok := fingerprints[&row.Moves[0]]; !ok {
			var b strings.Builder
			for _, m := range row.Moves {
				b.WriteString(m.Name + "\x00" + terms(m) + "\x00")
			}
			fingerprints[&row.Moves[0]] = b.String()
		}
		k := key{row.Server, row.Team, fingerprints[&row.Moves[0]], ""}
		for _, w := range row.KeptBy {
			k.keptBy += access.NewWho("", w.Agent, w.Groups()...).String()
		}
		if byKey[k] == nil {
			byKey[k] = &group{Row: row}
			groups = append(groups, byKey[k])
		}
		byKey[k].who = append(byKey[k].who, row.Who)
	}
	weight := func(g *group) int { return len(g.who) * len(leading(g.Moves)) }
	slices.SortStableFunc(groups, func(a, b *group) int {
		return cmp.Or(b.Moves[0].Effect().Danger()-a.Moves[0].Effect().Danger(), weight(b)-weight(a))
	})
	return groups
}

// leading returns the moves that have the same effect as the first.
func leading(moves []access.Move) []access.Move {
	if i := slices.IndexFunc(moves, func(m access.Move) bool { return m.Effect() != moves[0].Effect() }); i >= 0 {
		return moves[:i]
	}
	return moves
}

// terms says how the terms of a call change, where it is allowed on both sides.
func terms(m access.Move) string {
	if !m.From.Allowed() && m.To.Gate != policy.NoGate {
		return "with " + m.To.Gate.String()
	}
	if !m.From.Allowed() || !m.To.Allowed() {
		return ""
	}
	return m.From.Terms() + " → " + m.To.Terms()
}

func (r *Report) rowItems(d access.Direction) (items []item) {
	style := directionStyles[d]
	for _, g := range r.groups(d) {
		subject, plural, listed := r.subject(g)
		verb := style.one
		if plural {
			verb = style.many
		}
		what, complete := summarise(g.Moves)
		it := item{sign: style.sign, headline: fmt.Sprintf("%s %s %s on %s", subject, verb, what, r.name(g.Server.ID()))}
		if !listed {
			it.details = append(it.details, "who: "+r.few(g.who, namesInDetail))
		}
		for moves := g.Moves; len(moves) > 0 && !complete; moves = moves[len(leading(moves)):] {
			it.details = append(it.details, fmt.Sprintf("%s: %s", moves[0].Effect(), access.Few(targetNames(leading(moves), false), namesInDetail)))
		}
		if len(g.KeptBy) > 0 {
			var ways []access.Who
			for _, w := range g.KeptBy {
				ways = append(ways, access.NewWho("", w.Agent, w.Groups()...))
			}
			it.details = append(it.details, "some of it stays open to them"+strings.ReplaceAll(" "+r.few(ways, 5), " anyone", ""))
		}
		items = append(items, it)
	}
	return items
}

// subject names a group's subjects, and reports whether that lists them all.
func (r *Report) subject(g *group) (text string, plural, listed bool) {
	source := r.after
	if g.Direction == access.Lost {
		source = r.before
	}
	team := source.Host(g.Server.Host()).Team(g.Team)
	switch whole := team != nil && len(g.who) >= len(team.Members)+len(team.IDPGroups); {
	case whole && g.Who.Agent != "":
		return "team " + r.name(g.Team) + " via agent " + r.name(g.Who.Agent), false, false
	case whole:
		return "team " + r.name(g.Team), false, false
	case len(g.who) > namesInHeadline:
		text = r.few(g.who, namesInHeadline-1)
	default:
		text, listed = r.few(g.who, namesInHeadline), true
	}
	if team != nil {
		text += " (team " + r.name(g.Team) + ")"
	}
	return text, len(g.who) > 1, listed
}

func targetNames(moves []access.Move, withEffect bool) (names []string) {
	for _, m := range moves {
		name, remarks := tool(m.Name), []string{}
		if m.Tool == nil && m.Name == policy.MethodReadResource {
			name = "resources and prompts"
		} else if withEffect {
			remarks = append(remarks, string(m.Effect()))
		}
		if t := terms(m); t != "" {
			remarks = append(remarks, t)
		}
		if len(remarks) > 0 {
			name += " (" + strings.Join(remarks, ", ") + ")"
		}
		names = append(names, name)
	}
	return names
}

// summarise words some moves: "delete_repo and 11 other destructive tools, and
// 3 write tools". It reports whether that names them all.
func summarise(moves []access.Move) (text string, complete bool) {
	if len(moves) <= namesInHeadline-1 {
		return access.Few(targetNames(moves, true), namesInHeadline), true
	}
	var parts []string
	for ; len(moves) > 0; moves = moves[len(leading(moves)):] {
		effect := string(moves[0].Effect())
		run := slices.DeleteFunc(slices.Clone(leading(moves)), func(m access.Move) bool { return m.Tool == nil })
		switch {
		case len(run) == 0 && parts == nil:
			parts = append(parts, count(len(leading(moves)), effect+" method", effect+" methods"))
		case len(run) == 0:
		case parts != nil:
			parts = append(parts, count(len(run), effect+" tool", effect+" tools"))
		case len(run) == 1:
			parts = append(parts, tool(run[0].Name)+" ("+effect+")")
		default:
			parts = append(parts, tool(run[0].Name)+" and "+count(len(run)-1, "other "+effect+" tool", "other "+effect+" tools"))
		}
	}
	if len(parts) == 1 {
		return parts[0], false
	}
	return parts[0] + ", plus " + access.Few(parts[1:], len(parts)) + ",", false
}
