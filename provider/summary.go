package provider

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/diag"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// maxSummaries is how many changes of one plan get a summary. No one reads more,
// and each is asked with the others as context, so the limit keeps the cost linear.
const maxSummaries = 50

// summarise reports the effect of one resource's changes, the last of which
// names it. Terraform folds warnings that share a summary line, so each has its own.
func (r *run) summarise(ctx context.Context, own []change) (diags diag.Diagnostics) {
	c := own[len(own)-1]
	if !r.planSummary || !c.summarised() || r.activity.applying() {
		return nil
	}
	verb := "changing"
	switch {
	case len(own) > 1:
		verb = "replacing " + own[0].ref.String() + " with"
	case c.after == nil:
		verb = "destroying"
	case c.before == nil:
		verb = "creating"
	}
	switch n := r.summaries.Add(1); {
	case n <= maxSummaries:
		diags.AddWarning(fmt.Sprintf("Effect of %s %s", verb, c.ref), r.effect(ctx, own))
	case n == maxSummaries+1:
		diags.AddWarning("Effect of further changes is not shown",
			fmt.Sprintf("Only %d changes are summarised. Run mcpgate diff on the saved plan for the effect of all.", maxSummaries))
	}
	return diags
}

// summarised reports whether a change gets a summary. A host or a server has one
// only for an update of what is proved by or to it, or of its declared tools.
func (c change) summarised() bool {
	switch was := c.before.(type) {
	case *model.Host:
		is, ok := c.after.(*model.Host)
		return ok && was.RequireBoundTokens != is.RequireBoundTokens
	case *model.Server:
		is, ok := c.after.(*model.Server)
		return ok && (retooled(was, is) || was.TransactionTokens != is.TransactionTokens || was.SignTools != is.SignTools ||
			was.CACertificates != is.CACertificates || was.SPIFFEID != is.SPIFFEID)
	}
	return slices.Contains([]*model.Kind{model.KindGrant, model.KindToolOverride, model.KindTeam, model.KindAgent, model.KindTrustedIssuer}, c.ref.Kind)
}

// effect words what some changes do, given those that are planned already.
func (r *run) effect(ctx context.Context, own []change) string {
	if c := own[len(own)-1]; c.unknown != nil {
		return fmt.Sprintf("Undetermined: %s will be known only after apply.", strings.Join(c.unknown, ", "))
	}
	others := r.changes(func(other change) bool {
		isOwn := slices.ContainsFunc(own, func(c change) bool { return c.ref == other.ref })
		// With its owner already gone, every deletion would seem to change nothing.
		removesOwner := other.after == nil && (other.ref.Kind == model.KindHost || other.ref.Kind == model.KindServer)
		return !isOwn && !removesOwner && slices.ContainsFunc(own, func(c change) bool { return other.reaches(c.scope()) && !c.apart(other) })
	})
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	preview, err := r.client.Preview(ctx, opsOf(others), opsOf(own))
	if err != nil {
		return fmt.Sprintf("Undetermined: the daemon could not be asked: %s", err)
	}

	lines := preview.Summary
	unsure := func(other change) bool {
		return other.unknown != nil || other.ref.Kind == model.KindServer && r.willMove(other.ref.Host(), other.ref.Server()) && other.after.(*model.Server).ListsTools()
	}
	if i := slices.IndexFunc(others, unsure); i >= 0 {
		if preview.Unchanged {
			lines = nil
		}
		lines = append(lines, fmt.Sprintf("Undetermined: the effect depends on %s, which will be fully known only after apply.", others[i].ref))
	}
	return strings.Join(lines, "\n")
}
