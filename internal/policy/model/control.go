package model

import (
	"slices"
	"strings"
)

// Control is an [Object] that restricts calls which grants allow. A snapshot
// holds every control in one list, so a new kind needs no code there.
type Control interface {
	Object
	// Selector says which calls the control looks at.
	Selector() Selector
	// NamesTeam reports whether a change to a team's members can change what the control does.
	NamesTeam(team string) bool
	// ReadsEffects reports whether a change to a tool's effect can change what the control does.
	ReadsEffects() bool
}

// Compiler is a [Control] that a snapshot holds in a compiled form.
type Compiler interface {
	// Compiled is for a control that is valid.
	Compiled() Control
}

// Selector picks calls. A call must match every list that is not nil.
type Selector struct {
	// Servers and Tools are patterns. With Tools set, only tool calls match.
	Servers, Tools []string
	// Calls are "server/name" patterns. The name is that of a tool, a resource, a prompt or a method.
	Calls   []string
	Effects []Effect
	// Teams and ExceptTeams pick the callers. [Selector.Covers] leaves them to
	// the snapshot, which knows who is in a team.
	Teams, ExceptTeams []string
}

// CoversServer reports whether Servers includes a server.
func (s Selector) CoversServer(server string) bool {
	return s.Servers == nil || MatchAny(s.Servers, server)
}

// Covers reports whether a call is selected, whoever makes it.
func (s Selector) Covers(c Called) bool {
	return s.CoversServer(c.Server) &&
		(s.Effects == nil || slices.Contains(s.Effects, c.Effect)) &&
		(s.Tools == nil || c.isToolIn(s.Tools)) &&
		(s.Calls == nil || slices.ContainsFunc(s.Calls, c.matches))
}

func (c Called) isToolIn(patterns []string) bool {
	return c.Tool != "" && MatchAny(patterns, c.Tool) || c.Implied != "" && MatchAny(patterns, c.Implied)
}

// matches reports whether the call fits a "server/name" pattern.
func (c Called) matches(pattern string) bool {
	server, name, _ := strings.Cut(pattern, "/")
	if !Match(server, c.Server) {
		return false
	}
	return Match(name, c.Name()) ||
		c.Implied != "" && Match(name, c.Implied) ||
		c.Item != "" && ItemDenied([]string{name}, c.Item)
}

// quotes reports whether Cedar text has a string literal.
func quotes(cedar, literal string) bool { return strings.Contains(cedar, `"`+literal+`"`) }

// mentionsEffects errs toward yes. In Cedar an effect is an attribute, or an action's name.
func mentionsEffects(cedar string) bool {
	return strings.Contains(cedar, "effect") || slices.ContainsFunc(Effects, func(e Effect) bool { return quotes(cedar, string(e)) })
}
