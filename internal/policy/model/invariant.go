package model

import (
	"errors"
	"slices"
)

// Invariant states calls that must never be allowed. A call is one of them if
// it matches every list that is set, and its subject is in no exception.
//
// A write that would break an invariant is refused. What no write shows, such
// as a tool that appears later or a person's groups, [policy.ServerPolicy.CheckGrants] refuses.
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

// KindInvariant describes [Invariant].
var KindInvariant = newKind(Kind{Name: "invariant", Segment: "invariants", Parent: KindHost, Param: "invariant"},
	field("host", PartOfID, func(v *Invariant) *string { return &v.Host }),
	field("name", PartOfID, func(v *Invariant) *string { return &v.Name }),
	field("description", Neutral, func(v *Invariant) *string { return &v.Description }),
	field("humans", Compared, func(v *Invariant) *[]string { return &v.Humans }),
	field("teams", Compared, func(v *Invariant) *[]string { return &v.Teams }),
	field("agents", Compared, func(v *Invariant) *[]string { return &v.Agents }),
	field("except_humans", Compared, func(v *Invariant) *[]string { return &v.ExceptHumans }),
	field("except_teams", Compared, func(v *Invariant) *[]string { return &v.ExceptTeams }),
	field("except_agents", Compared, func(v *Invariant) *[]string { return &v.ExceptAgents }),
	field("servers", Compared, func(v *Invariant) *[]string { return &v.Servers }),
	field("tools", Compared, func(v *Invariant) *[]string { return &v.Tools }),
	field("effects", Compared, func(v *Invariant) *[]Effect { return &v.Effects }),
)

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
