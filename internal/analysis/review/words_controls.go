package review

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func (r *Report) list(all string, values []string) string {
	if values == nil {
		return all
	}
	return access.Few(r.names(values), 4)
}

func (r *Report) scope(servers, tools []string, effects []model.Effect) string {
	text := r.list("every call", tools)
	if effects != nil {
		text += " (" + access.Few(effects, 4) + ")"
	}
	return text + " on " + r.list("every server", servers)
}

func (r *Report) describeControl(obj model.Object) string {
	actions := map[model.Action]string{"": "denies", model.Deny: "denies", model.RequireApproval: "asks for approval of"}
	side := func(patterns []string, effects []model.Effect) string {
		return strings.TrimSuffix(r.list("any call", patterns)+" ("+access.Few(effects, 4)+")", " ()")
	}
	switch o := obj.(type) {
	case *model.Rule:
		return fmt.Sprintf("it %s some arguments of %s", map[bool]string{true: "only logs", false: actions[o.Action]}[o.LogOnly], r.scope(o.Servers, o.Tools, nil))
	case *model.SequenceRule:
		return fmt.Sprintf("for %s after %s, it %s %s", o.Window, side(o.After, o.AfterEffects), actions[o.Action], side(o.Then, o.ThenEffects))
	case *model.RateLimit:
		return fmt.Sprintf("it allows %s in %s of %s", count(o.Calls, "call", "calls"), o.Window, r.scope(o.Servers, o.Tools, o.Effects))
	case *model.Guard:
		return fmt.Sprintf("%s is the %s check on %s, and sees the arguments", r.url(o.URL), o.Tier, r.list("every server", o.Servers))
	case *model.ApprovalPolicy:
		where := r.scope(o.Servers, o.Tools, o.Effects)
		if o.NamedOnly {
			where = "the rules that name it"
		}
		return fmt.Sprintf("it takes %s from %s (requester %s), for %s", count(max(o.Approvals, 1), "approval", "approvals"), r.list("the session's human", o.Teams), o.Part(), where)
	case *model.DataPolicy:
		if len(o.ForceArguments) > 0 {
			return "it sets " + r.list("", slices.Sorted(maps.Keys(o.ForceArguments))) + " in the arguments, and governs the replies, of " + r.scope(o.Servers, o.Tools, nil)
		}
		return "it governs the arguments and replies of " + r.scope(o.Servers, o.Tools, nil)
	case *model.Entity:
		return "rules can read " + r.name(o.Type+"::"+cmp.Or(o.EntityID, o.Name))
	case model.Control:
		sel := o.Selector()
		return "it applies to " + r.scope(sel.Servers, sel.Tools, sel.Effects)
	}
	return ""
}
