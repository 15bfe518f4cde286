package policy

import (
	"net/url"
	"slices"
	"time"
)

// ServerPolicy is one server's part of a [Snapshot], seen from its host.
type ServerPolicy struct {
	*serverRules
	Tenant *HostPolicy
	// matched is set by [ServerPolicy.For].
	matched *[]*grantRule
}

type serverRules struct {
	*Server
	// Born tells this server from an earlier one of the same name.
	Born uint64
	// Endpoint is the parsed URL. It is shared and must not be changed.
	Endpoint *url.URL
	// Silence is the parsed Timeout, or 0 where none is declared.
	Silence time.Duration

	actions   []*Tool
	overrides index[*ToolOverride]
	// A grant is filed once, under the narrowest part of its subject.
	byHuman, byAgent, byTeam index[[]*grantRule]
}

// grantRule is a grant with its values in normal form.
type grantRule struct {
	*Grant
	human   string
	expires time.Time
}

func (s *serverRules) declare(server *Server, born uint64) {
	s.Server, s.Born, s.Silence = server, born, duration(server.Timeout)
	s.actions = actionTools(server.Actions)
	s.Endpoint, _ = url.Parse(server.URL)
}

func (s *serverRules) addGrant(g *Grant) {
	rule := &grantRule{Grant: g, human: FoldEmail(g.Human)}
	rule.expires, _ = ParseTime(g.ExpiresAt)
	s.editGrants(g, func(rules []*grantRule) []*grantRule { return append(slices.Clip(rules), rule) })
}

func (s *serverRules) removeGrant(g *Grant) {
	s.editGrants(g, func(rules []*grantRule) []*grantRule {
		return slices.DeleteFunc(slices.Clone(rules), func(r *grantRule) bool { return r.Name == g.Name })
	})
}

func (s *serverRules) editGrants(g *Grant, edit func([]*grantRule) []*grantRule) {
	switch {
	case g.Human != "":
		s.byHuman = editList(s.byHuman, FoldEmail(g.Human), edit)
	case g.Agent != "":
		s.byAgent = editList(s.byAgent, g.Agent, edit)
	default:
		s.byTeam = editList(s.byTeam, g.Team, edit)
	}
}

// appendGrants appends the enabled, unexpired grants that match a subject. A
// grant may appear more than once.
func (s *ServerPolicy) appendGrants(found []*grantRule, sub *Subject, now time.Time) []*grantRule {
	if s.matched != nil {
		return append(found, *s.matched...)
	}
	alias := s.Tenant.aliasOf(sub.Agent)
	add := func(rules []*grantRule, inTeam bool) {
		for _, g := range rules {
			if !g.Disabled && (g.ExpiresAt == "" || now.Before(g.expires)) &&
				(g.human == "" || g.human == sub.Human) &&
				(g.Agent == "" || g.Agent == sub.Agent || g.Agent == alias) &&
				(inTeam || g.Team == "" || s.Tenant.inTeam(sub, g.Team)) {
				found = append(found, g)
			}
		}
	}
	add(s.byHuman.get(sub.Human), false)
	add(s.byAgent.get(sub.Agent), false)
	if alias != "" {
		add(s.byAgent.get(alias), false)
	}
	for _, team := range s.Tenant.byMember.get(sub.Human) {
		add(s.byTeam.get(team), true)
	}
	for _, group := range sub.Groups {
		for _, team := range s.Tenant.byGroup.get(group) {
			add(s.byTeam.get(team), true)
		}
	}
	return found
}
