package policy

import (
	"slices"
	"strings"
)

func (l *linter) lintAgent(s *Snapshot, a *Agent) {
	if len(a.Humans)+len(a.Teams) == 0 {
		l.warn(WarnNoEffect, "humans", "agent %q has no humans and no teams, so it can act for no one.", a.Name)
	}
	if l.host == nil {
		return
	}
	for _, team := range a.Teams {
		l.wantTeam("teams", team)
	}
	switch issuer := l.host.issuers.get(a.TrustedIssuer).Object; {
	case a.TrustedIssuer == "":
	case issuer == nil:
		l.warn(WarnNoSuchIssuer, "trusted_issuer", "host %q has no trusted issuer %q, so the agent gets no token. Refer to the name attribute of an mcpgate_trusted_issuer.", a.Host, a.TrustedIssuer)
		l.Problems[len(l.Problems)-1].Value = a.TrustedIssuer
	case issuer.Use != ForAgents:
		l.warn(WarnNoEffect, "trusted_issuer", `trusted issuer %q is for %s, so the agent gets no token. Declare one with use = "agents".`, issuer.Name, issuer.Use)
	}
	if a.SPIFFEID != "" {
		l.wantTrustDomain(a.SPIFFEID)
	}
	if !a.Disabled && !a.DelegatedOnly {
		l.lintGroupless(s, a)
	}
}

func (l *linter) wantTrustDomain(id string) {
	name, _, _ := strings.Cut(strings.TrimPrefix(id, "spiffe://"), "/")
	domain := "spiffe://" + name
	for issuer := range l.host.issuers.under("") {
		if issuer.Object.Issuer == domain && issuer.Object.Use == ForAgents {
			return
		}
	}
	l.warn(WarnNoTrustDomain, "spiffe_id", `no trusted issuer for agents has issuer = %q, so the agent gets no token. Declare that trust domain as an mcpgate_trusted_issuer.`, domain)
	l.Problems[len(l.Problems)-1].Value = domain
}

// lintGroupless warns that a session which an agent starts on its own word knows
// nothing of its person's groups, where a restriction rests on them.
func (l *linter) lintGroupless(s *Snapshot, a *Agent) {
	people := slices.Clone(a.Humans)
	for _, name := range a.Teams {
		if team := l.host.Team(name); team != nil {
			people = append(people, team.Members...)
		}
	}
	restriction, team := l.restrictionByGroup(s, func(team string) bool {
		return slices.ContainsFunc(people, func(human string) bool { return !slices.Contains(l.host.byMember.get(FoldEmail(human)), team) })
	})
	if restriction != nil {
		l.warn(WarnEscapesGroups, "delegated_only", "a session that agent %q starts itself has no groups, so %s does not bind those who are in team %q only by idp_groups. List them in the team's members, or set delegated_only.", a.Name, restriction.Ref(), team)
	}
}

func (l *linter) lintIssuer(s *Snapshot, t *TrustedIssuer) {
	if t.AllowedDomains != nil && len(t.AllowedDomains) == 0 {
		l.warn(WarnNoEffect, "allowed_domains", "the list is empty, so the issuer vouches for no one.")
	}
	if t.Use != ForHumans || t.Disabled || t.Claims[t.GroupsClaim] != "" || l.host == nil {
		return
	}
	if restriction, team := l.restrictionByGroup(s, func(string) bool { return true }); restriction != nil {
		l.warn(WarnEscapesGroups, "groups_claim", `%s binds team %q by idp_groups, and a token without the claim %q is in no group. Require the claim, with claims = { %[3]q = "*" }.`, restriction.Ref(), team, t.GroupsClaim)
	}
}

// restrictionByGroup returns something that restricts a team which has idp_groups
// and concerns the caller, or nil.
func (l *linter) restrictionByGroup(s *Snapshot, concerns func(team string) bool) (Object, string) {
	teams := selected(slices.Collect(l.host.teams.under("")), func(team *Team) bool { return len(team.IDPGroups) > 0 && concerns(team.Name) })
	if teams == nil {
		return nil, ""
	}
	for e := range s.entries.under(l.host.Ref().Path() + "/") {
		if g, ok := e.Object.(*Grant); ok && (g.Team == "" || !g.Denies()) {
			continue // as most objects of a large policy are
		}
		for _, team := range teams {
			if restrictsTeam(e.Object, team.Name) {
				return e.Object, team.Name
			}
		}
	}
	return nil, ""
}

// restrictsTeam reports whether an object may take something from a team's members.
func restrictsTeam(obj Object, team string) bool {
	switch o := obj.(type) {
	case *Grant:
		return o.Team == team && o.Denies() && !o.Disabled
	case *Invariant:
		return slices.Contains(o.Teams, team)
	case *DataPolicy:
		return slices.Contains(o.Teams, team)
	case *Rule, *RateLimit:
		return NamesTeam(obj, team)
	}
	return false
}
