package review

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// leading returns the moves that have the same effect as the first.
func leading(moves []access.Move) []access.Move {
	if i := slices.IndexFunc(moves, func(m access.Move) bool { return m.Effect() != moves[0].Effect() }); i >= 0 {
		return moves[:i]
	}
	return moves
}

// terms says how the terms of a call change, where it is allowed on both sides.
func terms(m access.Move) string {
	if !m.From.Allowed() && m.To.Bound {
		return "with " + m.To.Terms()
	}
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
	groups := r.groups(d)
	items = make([]item, len(groups))
	for i, g := range groups[:min(len(groups), itemsInSection)] { // the rest are only counted
		subject, plural, listed := r.subject(g)
		verb := style.one
		if plural {
			verb = style.many
		}
		what, complete := summarise(g.Moves)
		it := item{sign: style.sign, headline: fmt.Sprintf("%s %s %s on %s", subject, verb, what, access.Few(g.servers, namesInHeadline-1))}
		if !listed {
			it.details = append(it.details, "who: "+r.few(g.people(), namesInDetail))
		}
		if len(g.servers) > namesInHeadline {
			it.details = append(it.details, "where: "+access.Few(g.servers, namesInDetail))
		}
		for moves := g.Moves; len(moves) > 0 && !complete; moves = moves[len(leading(moves)):] {
			it.details = append(it.details, fmt.Sprintf("%s: %s", moves[0].Effect(), listTargets(leading(moves))))
		}
		if len(g.KeptBy) > 0 {
			it.details = append(it.details, "some of it stays open to them "+access.Few(r.ways(g.KeptBy), 5))
		}
		items[i] = it
	}
	return items
}

// ways words the agents and groups of some classes: "via agent ci".
func (r *Report) ways(classes []access.Who) (ways []string) {
	for _, w := range classes {
		ways = append(ways, strings.TrimPrefix(r.who(access.NewWho("", w.Agent, w.Groups()...)), "anyone "))
	}
	return ways
}

// subject names a group's subjects, and reports whether that lists them all.
func (r *Report) subject(g *group) (text string, plural, listed bool) {
	switch {
	case g.wholeTeam && g.Who.Agent != "":
		return "team " + r.name(g.Team) + " via agent " + r.name(g.Who.Agent), false, false
	case g.wholeTeam:
		return "team " + r.name(g.Team), false, false
	}
	text, listed = r.few(g.people(), namesInHeadline-1), len(g.who) <= namesInHeadline
	if g.Who.Agent != "" {
		text += " via agent " + r.name(g.Who.Agent)
	}
	if g.Team != "" {
		text += " (team " + r.name(g.Team) + ")"
	}
	return text, len(g.who) > 1, listed
}

// listTargets names moves of one effect, and says once the terms that they share.
func listTargets(moves []access.Move) string {
	shared := terms(moves[0])
	if shared == "" || slices.ContainsFunc(moves, func(m access.Move) bool { return terms(m) != shared }) {
		return access.Few(targetNames(moves, false), namesInDetail)
	}
	var names []string
	for _, m := range moves {
		names = append(names, targetName(m))
	}
	return access.Few(names, namesInDetail) + " (" + shared + ")"
}

func targetName(m access.Move) string {
	if m.Tool == nil && m.Name == mcp.MethodReadResource {
		return "resources/prompts"
	}
	return tool(m.Name)
}

func targetNames(moves []access.Move, withEffect bool) (names []string) {
	for _, m := range moves {
		name, remarks := targetName(m), []string{}
		if withEffect && (m.Tool != nil || m.Name != mcp.MethodReadResource) {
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
		case len(run) == 1:
			parts = append(parts, tool(run[0].Name)+" ("+effect+")")
		case parts != nil:
			parts = append(parts, count(len(run), effect+" tool", effect+" tools"))
		default:
			parts = append(parts, tool(run[0].Name)+" and "+count(len(run)-1, "other "+effect+" tool", "other "+effect+" tools"))
		}
	}
	if len(parts) == 1 {
		return parts[0], false
	}
	return parts[0] + ", plus " + access.Few(parts[1:], len(parts)) + ",", false
}
