package model

import "errors"

// Grant gives a subject access to one server. Every one of Human, Agent and
// Team that is set must match. A nil list allows all, and an empty one none.
type Grant struct {
	Host           string   `json:"host"`
	Server         string   `json:"server"`
	Name           string   `json:"name"`
	Human          string   `json:"human,omitzero"`
	Agent          string   `json:"agent,omitzero"`
	Team           string   `json:"team,omitzero"`
	MaxTrust       Trust    `json:"max_trust"`
	AllowedEffects []Effect `json:"allowed_effects,omitzero"`
	AllowTools     []string `json:"allow_tools,omitzero"`
	// DenyTools binds the subject whatever its other grants allow.
	DenyTools []string `json:"deny_tools,omitzero"`
	// These limit resources by URI, and prompts by name, in the same way.
	AllowResources []string `json:"allow_resources,omitzero"`
	DenyResources  []string `json:"deny_resources,omitzero"`
	AllowPrompts   []string `json:"allow_prompts,omitzero"`
	DenyPrompts    []string `json:"deny_prompts,omitzero"`
	// ToolTrust raises what the tools that match a pattern need under this grant.
	ToolTrust map[string]Trust `json:"tool_trust,omitzero"`
	// RequireBoundTokens has the grant allow nothing to a token that anyone who holds it can use.
	RequireBoundTokens bool   `json:"require_bound_tokens,omitzero"`
	ExpiresAt          string `json:"expires_at,omitzero"`
	Disabled           bool   `json:"disabled,omitzero"`
}

// KindGrant describes [Grant].
var KindGrant = newKind(Kind{Name: "grant", Segment: "grants", Parent: KindServer, Param: "grant"},
	field("host", PartOfID, func(g *Grant) *string { return &g.Host }),
	field("server", PartOfID, func(g *Grant) *string { return &g.Server }),
	field("name", PartOfID, func(g *Grant) *string { return &g.Name }),
	field("human", Compared, func(g *Grant) *string { return &g.Human }),
	field("agent", Compared, func(g *Grant) *string { return &g.Agent }),
	field("team", Compared, func(g *Grant) *string { return &g.Team }),
	field("max_trust", Compared, func(g *Grant) *Trust { return &g.MaxTrust }),
	field("allowed_effects", Compared, func(g *Grant) *[]Effect { return &g.AllowedEffects }),
	field("allow_tools", Compared, func(g *Grant) *[]string { return &g.AllowTools }),
	field("deny_tools", Compared, func(g *Grant) *[]string { return &g.DenyTools }),
	field("allow_resources", Compared, func(g *Grant) *[]string { return &g.AllowResources }),
	field("deny_resources", Compared, func(g *Grant) *[]string { return &g.DenyResources }),
	field("allow_prompts", Compared, func(g *Grant) *[]string { return &g.AllowPrompts }),
	field("deny_prompts", Compared, func(g *Grant) *[]string { return &g.DenyPrompts }),
	field("tool_trust", Compared, func(g *Grant) *map[string]Trust { return &g.ToolTrust }),
	field("require_bound_tokens", Compared, func(g *Grant) *bool { return &g.RequireBoundTokens }),
	field("expires_at", Compared, func(g *Grant) *string { return &g.ExpiresAt }),
	field("disabled", Compared, func(g *Grant) *bool { return &g.Disabled }),
)

// Ref implements [Object].
func (g *Grant) Ref() Ref { return KindGrant.Ref(g.Host, g.Server, g.Name) }

// Validate implements [Object].
func (g *Grant) Validate() (ps Problems) {
	ps.Check("host", CheckName(g.Host))
	ps.Check("server", CheckName(g.Server))
	ps.Check("name", checkLabel(g.Name))
	if g.Human == "" && g.Agent == "" && g.Team == "" {
		ps.Check("human", errors.New("the grant is for no one: set at least one of human, agent and team"), "agent", "team")
	}
	ps.Check("human", optional(g.Human, CheckEmail))
	ps.Check("agent", optional(g.Agent, CheckAgent))
	ps.Check("team", optional(g.Team, CheckName))
	ps.Check("max_trust", CheckTrust(g.MaxTrust))
	ps.Check("expires_at", optional(g.ExpiresAt, checkTime))
	CheckEach(&ps, "allowed_effects", g.AllowedEffects, MaxListEntries, OneOf(Effects))
	CheckEach(&ps, "allow_tools", g.AllowTools, MaxListEntries, CheckToolName)
	CheckEach(&ps, "deny_tools", g.DenyTools, MaxListEntries, CheckToolName)
	CheckEach(&ps, "allow_resources", g.AllowResources, MaxListEntries, checkShortText)
	CheckEach(&ps, "deny_resources", g.DenyResources, MaxListEntries, checkShortText)
	CheckEach(&ps, "allow_prompts", g.AllowPrompts, MaxListEntries, checkShortText)
	CheckEach(&ps, "deny_prompts", g.DenyPrompts, MaxListEntries, checkShortText)
	checkMap(&ps, "tool_trust", g.ToolTrust, MaxListEntries, CheckToolName, CheckTrust)
	return ps
}

// Denies reports whether the grant takes anything away from other grants.
func (g *Grant) Denies() bool { return len(g.DenyTools)+len(g.DenyResources)+len(g.DenyPrompts) > 0 }

// DenyPart returns the fields that say whom the grant denies what. It is nil if
// the grant is nil, or denies nothing.
func (g *Grant) DenyPart() *Grant {
	if g == nil || !g.Denies() {
		return nil
	}
	return &Grant{Human: g.Human, Agent: g.Agent, Team: g.Team,
		DenyTools: g.DenyTools, DenyResources: g.DenyResources, DenyPrompts: g.DenyPrompts,
		ExpiresAt: g.ExpiresAt, Disabled: g.Disabled}
}
