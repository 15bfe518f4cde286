package approval

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Terms is all the approval policies that govern one request.
type Terms struct {
	host     *policy.HostPolicy
	Policies []*policy.ApprovalPolicy
	// The shortest that any of them states. StepUp is 0 if none asks for it.
	Expiry, Elevation, StepUp time.Duration
}

// TermsOf looks the policies up. It fails if one is not declared.
func TermsOf(host *policy.HostPolicy, names []string) (*Terms, error) {
	t := &Terms{host: host}
	shorter := func(a, b time.Duration) time.Duration { return min(cmp.Or(a, b), cmp.Or(b, a)) }
	for _, name := range names {
		p := host.ApprovalPolicy(name)
		if p == nil {
			return nil, fmt.Errorf("approval policy %q is not declared, so no one can approve", name)
		}
		expiry, elevation, stepUp := p.Durations()
		t.Policies = append(t.Policies, p)
		t.Expiry, t.Elevation, t.StepUp = shorter(t.Expiry, expiry), shorter(t.Elevation, elevation), shorter(t.StepUp, stepUp)
	}
	return t, nil
}

// fingerprint covers who must approve, and how.
func (t *Terms) fingerprint() string {
	text := fmt.Sprint(t.Elevation, t.StepUp)
	for _, p := range t.Policies {
		text += fmt.Sprintf(" %q %q %s %d", p.Name, slices.Sorted(slices.Values(p.Teams)), p.Part(), p.Approvals)
	}
	return store.Digest(text)
}

// MayApprove reports whether a person's approval would count for anything.
func (t *Terms) MayApprove(person *policy.Person, requester string) bool {
	sub := policy.Subject{Human: person.Email, Groups: person.Groups}
	return slices.ContainsFunc(t.Policies, func(p *policy.ApprovalPolicy) bool { return p.Counts(t.host, &sub, requester) })
}

// satisfied looks at the teams as they are now, so someone who has left one
// since they approved, or been disabled, no longer counts.
func (t *Terms) satisfied(r *Request) bool {
	var people []policy.Subject
	for _, v := range r.Votes {
		if v.Admin && v.Approves {
			return true
		}
		if user := t.host.User(v.By).Object; v.Approves && (user == nil || !user.Disabled) {
			people = append(people, policy.Subject{Human: v.By, Groups: v.Groups})
		}
	}
	return !slices.ContainsFunc(t.Policies, func(p *policy.ApprovalPolicy) bool { return !p.SatisfiedBy(t.host, people, r.Human) })
}

// Describe says who must approve a request of requester's.
func (t *Terms) Describe(requester string) string {
	var parts []string
	for _, p := range t.Policies {
		who, others := []string{}, p.Approvals
		if p.Part() == policy.RequesterRequired {
			who, others = append(who, requester), others-1
		}
		if others > 0 {
			member := map[bool]string{true: "other ", false: ""}[p.Part() != policy.RequesterAllowed] + map[bool]string{true: "member", false: "members"}[others == 1]
			who = append(who, fmt.Sprintf("%d %s of %s", others, member, strings.Join(p.Teams, " or ")))
		}
		parts = append(parts, strings.Join(who, " and "))
	}
	slices.Sort(parts)
	text := strings.Join(slices.Compact(parts), "; and ")
	if t.StepUp > 0 {
		text += ", after a fresh sign-in"
	}
	return text
}
