package policy

import (
	"fmt"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Counts reports whether a person's approval counts toward a request of requester's.
func (h *HostPolicy) Counts(a *model.ApprovalPolicy, person *Subject, requester string) bool {
	if person.Human == requester && a.Part() != model.RequesterAllowed {
		return a.Part() == model.RequesterRequired
	}
	return slices.ContainsFunc(a.Teams, func(team string) bool { return h.inTeam(person, team) })
}

// Satisfies reports whether the approvals of these different people are enough.
func (h *HostPolicy) Satisfies(a *model.ApprovalPolicy, people []Subject, requester string) bool {
	people = slices.DeleteFunc(slices.Clone(people), func(p Subject) bool { return !h.Counts(a, &p, requester) })
	hasRequester := slices.ContainsFunc(people, func(p Subject) bool { return p.Human == requester })
	return len(people) >= max(a.Approvals, 1) && (hasRequester || a.Part() != model.RequesterRequired)
}

// ApprovalTerms looks approval policies up by name. It fails if one is not declared.
func (h *HostPolicy) ApprovalTerms(names []string) (terms model.ApprovalTerms, err error) {
	for _, name := range names {
		p := h.ApprovalPolicy(name)
		if p == nil {
			return terms, fmt.Errorf("approval policy %q is not declared, so no one can approve", name)
		}
		terms.Add(p)
	}
	return terms, nil
}

// ApprovalPoliciesFor names the policies that must approve a call: those that select it,
// and the one that a rule has named, if any. With neither it is the default, whose name is "".
func (h *HostPolicy) ApprovalPoliciesFor(c model.Called, named string) (names []string) {
	for a := range ControlsOf[*model.ApprovalPolicy](h) {
		if !a.NamedOnly && a.Selector().Covers(c) {
			names = append(names, a.Name)
		}
	}
	if names == nil || named != "" && !slices.Contains(names, named) {
		names = append(names, named)
	}
	slices.Sort(names)
	return names
}

// ApprovalPolicy returns an approval policy, or nil. "" names the default.
func (h *HostPolicy) ApprovalPolicy(name string) *model.ApprovalPolicy {
	if name == "" {
		return model.DefaultApproval
	}
	for a := range ControlsOf[*model.ApprovalPolicy](h) {
		if a.Name == name {
			return a
		}
	}
	return nil
}
