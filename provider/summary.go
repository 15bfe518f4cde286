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

// summarisedFields lists the kinds whose changes get a summary. Where it names
// fields, only an update of one of those does.
var summarisedFields = map[*model.Kind][]string{
	model.KindGrant: nil, model.KindToolOverride: nil, model.KindTeam: nil, model.KindAgent: nil, model.KindTrustedIssuer: nil,

	model.KindHost:   {"require_bound_tokens"},
	model.KindServer: {"protocol", "actions", "transaction_tokens", "sign_tools", "ca_certificates", "spiffe_id"},
}

// summarised reports whether a change gets a summary.
func (c change) summarised() bool {
	fields, listed := summarisedFields[c.ref.Kind]
	if fields == nil {
		return listed
	}
	if c.before == nil || c.after == nil {
		return false
	}
	summarisedPart := func(obj model.Object) model.Object {
		part := model.Part(obj, func(f model.Field) bool { return slices.Contains(fields, f.Name) })
		model.SetDefaults(part)
		return part
	}
	return len(model.Diff(summarisedPart(c.before), summarisedPart(c.after))) > 0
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
