package approval

import (
	"fmt"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// Terms is all the approval policies that govern one request.
type Terms struct {
	model.ApprovalTerms
	host *policy.HostPolicy
}

// TermsOf looks the policies up. It fails if one is not declared.
func TermsOf(host *policy.HostPolicy, names []string) (*Terms, error) {
	terms, err := host.ApprovalTerms(names)
	return &Terms{terms, host}, err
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
	return slices.ContainsFunc(t.Policies, func(p *model.ApprovalPolicy) bool { return t.host.Counts(p, &sub, requester) })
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
	return !slices.ContainsFunc(t.Policies, func(p *model.ApprovalPolicy) bool { return !t.host.Satisfies(p, people, r.Human) })
}
