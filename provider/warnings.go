package provider

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-log/tflog"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/lint"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// checkTimeout bounds how long a plan waits for advice.
const checkTimeout = 20 * time.Second

// lint asks the daemon what writing obj would be warned about. The answer is
// only advice, so a failure does not fail the plan.
func (r *run) lint(ctx context.Context, obj model.Object) model.Problems {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	warnings, err := r.client.Lint(ctx, obj)
	if err != nil {
		tflog.Warn(ctx, "Cannot check the planned object for mistakes", map[string]any{"object": obj.Ref().String(), "error": err.Error()})
	}
	return warnings
}

// warn reports the warnings about an object that are not yet shown. Terraform shows only
// the first of the warnings that share a summary, so each attribute of each
// object gets a summary of its own.
func (r *run) warn(ref model.Ref, names attributeNames, warnings model.Problems) (diags diag.Diagnostics) {
	var fields []string
	messages := map[string][]string{}
	for _, w := range warnings {
		if r.willFix(ref, w) || !r.firstShowing(ref, w) {
			continue
		}
		if messages[w.Field] == nil {
			fields = append(fields, w.Field)
		}
		messages[w.Field] = append(messages[w.Field], w.Message)
	}
	for _, field := range fields {
		summary := fmt.Sprintf("Check %s", ref)
		if name, ok := names.of(field); ok {
			summary = fmt.Sprintf("Check %s of %s", name, ref)
		}
		diags.Append(names.attach(field, diag.NewWarningDiagnostic(summary, strings.Join(messages[field], "\n\n"))))
	}
	return diags
}

// boundKinds are those that a role binding names, by the warning that one is missing.
var boundKinds = map[string]*model.Kind{
	lint.WarnNoSuchAPIKey: model.KindAPIKey, lint.WarnNoSuchHost: model.KindHost, lint.WarnNoSuchServer: model.KindServer, lint.WarnNoSuchTeam: model.KindTeam,
	lint.WarnNoSuchIssuer: model.KindTrustedIssuer,
}

// willFix reports whether a warning rests on something that this run is about
// to change.
func (r *run) willFix(ref model.Ref, w model.Problem) bool {
	if kind := boundKinds[w.Code]; kind != nil && ref.Kind == model.KindRoleBinding {
		missing, err := kind.ParseID(w.Value)
		return err == nil && r.willCreate(missing)
	}
	switch w.Code {
	case lint.WarnNoSuchTeam:
		return r.willCreate(model.KindTeam.Ref(ref.Host(), w.Value))
	case lint.WarnNoSuchIssuer:
		return r.willCreate(model.KindTrustedIssuer.Ref(ref.Host(), w.Value))
	case lint.WarnNoTrustDomain:
		return len(r.changes(func(c change) bool {
			issuer, ok := c.after.(*model.TrustedIssuer)
			return ok && issuer.Host == ref.Host() && issuer.Issuer == w.Value && issuer.Use == model.ForAgents
		})) > 0
	case lint.WarnNoSuchPolicy:
		return r.willCreate(model.KindApprovalPolicy.Ref(ref.Host(), w.Value))
	case lint.WarnNoSuchServer:
		return r.anyServer(ref.Host(), func(server model.Ref) bool { return model.Match(w.Value, server.Server()) && r.willCreate(server) })
	case lint.WarnNoSuchTool, lint.WarnToolsUnknown:
		if ref.Server() == "" {
			// The tool may be on any server that is new, or has a new URL.
			return r.anyServer(ref.Host(), func(server model.Ref) bool { return r.willCreate(server) || r.willMove(ref.Host(), server.Server()) })
		}
		return r.willMove(ref.Host(), ref.Server())
	}
	return false
}

type shownWarning struct {
	ref            model.Ref
	field, message string
}

// firstShowing reports whether a warning is new to this run. An apply meets
// most twice: when it plans the write again, and when it makes it.
func (r *run) firstShowing(ref model.Ref, w model.Problem) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := shownWarning{ref, w.Field, w.Message}
	seen := r.shown[key]
	r.shown[key] = true
	return !seen
}
