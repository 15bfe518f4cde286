package model

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
)

// ApprovalTerms is all the approval policies that govern one request.
type ApprovalTerms struct {
	Policies []*ApprovalPolicy
	// These are the shortest that any of the policies states. StepUp is 0 if none asks for it.
	Expiry, Elevation, StepUp time.Duration
}

// Add makes one more policy govern the request.
func (t *ApprovalTerms) Add(p *ApprovalPolicy) {
	t.Policies = append(t.Policies, p)
	t.Expiry = shorter(t.Expiry, DurationOf(p.ExpiresAfter))
	t.Elevation = shorter(t.Elevation, DurationOf(p.ElevationDuration))
	if p.StepUp {
		t.StepUp = shorter(t.StepUp, DurationOf(p.StepUpMaxAge))
	}
}

// shorter takes 0 for no limit.
func shorter(a, b time.Duration) time.Duration { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// Describe says who must approve a request of requester's.
func (t *ApprovalTerms) Describe(requester string) string {
	var parts []string
	for _, p := range t.Policies {
		parts = append(parts, p.approvers(requester))
	}
	slices.Sort(parts)
	text := strings.Join(slices.Compact(parts), "; and ")
	if t.StepUp > 0 {
		text += ", after a fresh sign-in"
	}
	return text
}

func (a *ApprovalPolicy) approvers(requester string) string {
	var who []string
	others := a.Approvals
	if a.Part() == RequesterRequired {
		who = append(who, requester)
		others--
	}
	if others > 0 {
		noun := "other member"
		if a.Part() == RequesterAllowed {
			noun = "member"
		}
		who = append(who, plain.Count(others, noun)+" of "+strings.Join(a.Teams, " or "))
	}
	return strings.Join(who, " and ")
}
