package policy

import (
	"errors"
	"slices"
)

// Invariant states calls that must never be allowed. A call is one of them if
// it matches every list that is set, and its subject is in no exception.
//
// A write that would break an invariant is refused. What no write shows, such
// as a tool that appears later or a person's groups, [ServerPolicy.Decide] refuses.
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
	return v.Servers == nil || matchAny(v.Servers, server)
}

// CoversCall reports whether the invariant applies to a call with this effect,
// leaving aside who makes it and on which server.
func (v *Invariant) CoversCall(req *Request, effect Effect) bool {
	return effect != noEffect && (v.Effects == nil || slices.Contains(v.Effects, effect)) &&
		(v.Tools == nil || req.Method == MethodCallTool && matchAny(v.Tools, req.Tool.Name))
}

// invariantRule is an invariant with its addresses in normal form.
type invariantRule struct {
	*Invariant
	humans, exceptHumans map[string]bool
}

// binds reports whether the invariant applies to a subject on a server.
func (v *invariantRule) binds(s *ServerPolicy, sub *Subject) bool {
	inTeam := func(team string) bool { return s.Tenant.inTeam(sub, team) }
	isAgent := func(agent string) bool { return agent == sub.Agent || agent == s.Tenant.aliasOf(sub.Agent) }
	return v.Covers(s.Name) &&
		(v.Humans == nil || v.humans[sub.Human]) && !v.exceptHumans[sub.Human] &&
		(v.Agents == nil || slices.ContainsFunc(v.Agents, isAgent)) && !slices.ContainsFunc(v.ExceptAgents, isAgent) &&
		(v.Teams == nil || slices.ContainsFunc(v.Teams, inTeam)) && !slices.ContainsFunc(v.ExceptTeams, inTeam)
}

// forbids reports whether a call with this effect is one that must never be allowed.
func (v *invariantRule) forbids(s *ServerPolicy, req *Request, effect Effect) bool {
	return v.CoversCall(req, effect) && v.binds(s, &req.Subject)
}
