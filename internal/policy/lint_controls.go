package policy

import (
	"slices"
	"strings"
)

func (l *linter) lintControl(obj Object) {
	teams := func(field string, names ...[]string) {
		for _, team := range slices.Concat(names...) {
			l.wantTeam(field, team)
		}
	}
	switch o := obj.(type) {
	case *Rule:
		l.wantApprovalPolicy(o.ApprovalPolicy)
	case *SequenceRule:
		l.wantApprovalPolicy(o.ApprovalPolicy)
	case *RateLimit:
		teams("teams", o.Teams)
	case *ApprovalPolicy:
		teams("teams", o.Teams)
	case *Guard:
		if CheckSecureURL(o.URL) != nil {
			l.warn(WarnClearText, "url", "calls' arguments, and the guard's answers, will cross the network in clear. Use https.")
		}
	case *DataPolicy:
		teams("teams", o.Teams, o.ExceptTeams)
		if !o.FiltersReplies() && len(o.ForceArguments)+len(o.AuditArguments) == 0 {
			l.warn(WarnNoEffect, "name", "the data policy does nothing.")
		}
	}
}

func (l *linter) wantApprovalPolicy(name string) {
	if l.host != nil && l.host.ApprovalPolicy(name) == nil {
		l.warn(WarnNoSuchPolicy, "approval_policy", "host %q has no approval policy %q, so no one can approve these calls.", l.host.Name, name)
		l.Problems[len(l.Problems)-1].Value = name
	}
}

// selection is a "server/tool" pattern by which a restriction picks its calls.
type selection struct {
	field   string
	servers []string
	tool    string
}

func selections(obj Object) (all []selection) {
	scope := func(servers, tools []string) {
		for _, server := range servers {
			all = append(all, selection{"servers", []string{server}, ""})
		}
		for _, tool := range tools {
			all = append(all, selection{"tools", servers, tool})
		}
	}
	switch o := obj.(type) {
	case *Invariant:
		scope(o.Servers, o.Tools)
	case *Rule:
		scope(o.Servers, o.Tools)
	case *RateLimit:
		scope(o.Servers, o.Tools)
	case *ApprovalPolicy:
		scope(o.Servers, o.Tools)
	case *Guard:
		scope(o.Servers, nil)
	case *DataPolicy:
		scope(o.Servers, o.Tools)
	case *SequenceRule:
		for i, pattern := range slices.Concat(o.After, o.Then) {
			server, tool, _ := strings.Cut(pattern, "/")
			if strings.Contains(tool, ":") || tool == "*" {
				tool = "" // it may be meant for resources
			}
			all = append(all, selection{map[bool]string{true: "after", false: "then"}[i < len(o.After)], []string{server}, tool})
		}
	}
	return all
}

// LintSelection warns of the patterns of a restriction that match no server or
// no known tool, and so restrict nothing. tools returns nil where they are unknown.
func (s *Snapshot) LintSelection(obj Object, tools func(server Ref) []*Tool) (ps Problems) {
	host := s.Host(obj.Ref().Host())
	if host == nil {
		return nil
	}
	for _, sel := range selections(obj) {
		hasServer, mayMatch := false, false
		for srv := range host.Servers() {
			if sel.servers == nil || matchAny(sel.servers, srv.Name) {
				known := tools(srv.Ref())
				hasServer, mayMatch = true, mayMatch || known == nil || slices.ContainsFunc(known, func(t *Tool) bool { return Match(sel.tool, t.Name) })
			}
		}
		if !hasServer && sel.field != "tools" {
			ps.warn(WarnNoSuchServer, sel.field, "%q matches no server, so it selects nothing.", sel.servers[0])
			ps[len(ps)-1].Value = sel.servers[0]
		} else if hasServer && sel.tool != "" && !mayMatch {
			ps.warn(WarnNoSuchTool, sel.field, "%q matches no known tool, so it selects nothing. Names compare exactly.", sel.tool)
		}
	}
	return ps
}
