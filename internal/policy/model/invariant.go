package model

import (
	"errors"
	"slices"
)

// Invariant states calls that must never be allowed. A call is one of them if
// it matches every list that is set, and its subject is in no exception.
//
// A write that would break an invariant is refused. What no write shows, such
// as a tool that appears later or a person's groups, [policy.ServerPolicy.Decide] refuses.
type Invariant struct {
	Host        string `json:"host"`
	Name        string `json:"name"`
	Description string `json:"description,omitzero"`

	Humans []string `json:"humans,omitzero"`
	Teams  []string `json:"teams,omitzero"`
	Agents []string `json:"agents,omitzero"`

	ExceptHumans []string `json:"except_humans,omitzero"`
	ExceptTeams  []string `json:"except_teams,omitzero"`
	ExceptAgents []string `json:"except_agents,omitzero"`

	// Servers and Tools are patterns. With no Tools, other methods that have an
	// effect are covered too.
	Servers []string `json:"servers,omitzero"`
	Tools   []string `json:"tools,omitzero"`
	Effects []Effect `json:"effects,omitzero"`
}

// Ref implements [Object].
func (v *Invariant) Ref() Ref { return KindInvariant.Ref(v.Host, v.Name) }

// Validate implements [Object].
func (v *Invariant) Validate() (ps Problems) {
	ps.Check("host", CheckName(v.Host))
	ps.Check("name", CheckName(v.Name))
	ps.Check("description", optional(v.Description, checkShortText))
	checkSelector(&ps, "humans", v.Humans, CheckEmail)
	checkSelector(&ps, "teams", v.Teams, CheckName)
	checkSelector(&ps, "agents", v.Agents, CheckAgent)
	checkSelector(&ps, "servers", v.Servers, checkServerPattern)
	checkSelector(&ps, "tools", v.Tools, CheckToolName)
	checkSelector(&ps, "effects", v.Effects, OneOf(Effects))
	CheckEach(&ps, "except_humans", v.ExceptHumans, MaxListEntries, CheckEmail)
	CheckEach(&ps, "except_teams", v.ExceptTeams, MaxListEntries, CheckName)
	CheckEach(&ps, "except_agents", v.ExceptAgents, MaxListEntries, CheckAgent)
	if v.Humans == nil && v.Teams == nil && v.Agents == nil && v.Servers == nil && v.Tools == nil && v.Effects == nil {
		ps.Check("effects", errors.New("this would forbid every call: set at least one of humans, teams, agents, servers, tools and effects"),
			"humans", "teams", "agents", "servers", "tools")
	}
	return ps
}

// checkSelector checks a list that picks what a restriction applies to. An
// empty one would turn the restriction off in silence.
func checkSelector[T any](ps *Problems, field string, values []T, check func(T) error) {
	if values != nil && len(values) == 0 {
		ps.Check(field, errors.New("an empty list matches nothing, so this would never apply: fill it, or leave it out to match everything"))
	}
	CheckEach(ps, field, values, MaxListEntries, check)
}

func checkServerPattern(s string) error {
	if len(s) > MaxNameLength || !serverPattern.MatchString(s) {
		return errors.New("write a server's name, in which * stands for any run of characters")
	}
	return nil
}

// Covers reports whether the invariant applies to a server.
func (v *Invariant) Covers(server string) bool {
	return v.Servers == nil || MatchAny(v.Servers, server)
}

// CoversCall reports whether the invariant applies to a call, leaving aside who
// makes it and on which server.
func (v *Invariant) CoversCall(c Called) bool {
	return c.Effect != NoEffect && (v.Effects == nil || slices.Contains(v.Effects, c.Effect)) &&
		(v.Tools == nil || c.Tool != "" && MatchAny(v.Tools, c.Tool))
}
