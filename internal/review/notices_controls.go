package review

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// cosmetic are the attributes that change no decision.
var cosmetic = []string{
	"description", "message", "audit_arguments", "webhook_format",
	"has_webhook_url", "webhook_url_wo_version", "has_webhook_secret", "webhook_secret_wo_version",
}

// noteControl reports an object whose effect rests on arguments, history or an
// outside service, and so shows in no row. Whatever could loosen it counts as a
// gain, as dangerous as the worst tool that it covers.
func (r *Report) noteControl(c change) {
	what := strings.ReplaceAll(c.ref.Kind.Name, "_", " ") + " " + r.name(c.ref.ID())
	switch {
	case c.before == nil:
		var widens policy.Effect
		// These two say who approves, and what rules read, so adding one can allow more.
		if (c.ref.Kind == policy.KindApprovalPolicy || c.ref.Kind == policy.KindEntity) && r.before.Get(c.ref.Parent()) != nil {
			widens = r.worstCovered(c.after)
		}
		r.notice(c, c.ref.Kind.Name, widens, "%s is added: %s", what, r.describeControl(c.after))
	case r.after.Get(c.ref.Parent()) == nil:
	case c.after == nil:
		r.notice(c, c.ref.Kind.Name, r.worstCovered(c.before), "%s is removed; until now %s", what, r.describeControl(c.before))
	default:
		names, widens := c.differing(), r.worstCovered(c.before)
		if !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(cosmetic, name) }) {
			widens = ""
		}
		if len(names) > 0 {
			r.notice(c, c.ref.Kind.Name, widens, "%s changes its %s: %s", what, access.Few(names, 6), r.describeControl(c.after))
		}
	}
}

func (r *Report) list(all string, values []string) string {
	if values == nil {
		return all
	}
	names := make([]string, len(values))
	for i, value := range values {
		names[i] = r.name(value)
	}
	return access.Few(names, 4)
}

func (r *Report) scope(servers, tools []string, effects []policy.Effect) string {
	text := r.list("every call", tools)
	if effects != nil {
		text += " (" + access.Few(effects, 4) + ")"
	}
	return text + " on " + r.list("every server", servers)
}

func (r *Report) describeControl(obj policy.Object) string {
	actions := map[policy.Action]string{"": "denies", policy.Deny: "denies", policy.RequireApproval: "asks for approval of"}
	side := func(patterns []string, effects []policy.Effect) string {
		return strings.TrimSuffix(r.list("any call", patterns)+" ("+access.Few(effects, 4)+")", " ()")
	}
	switch o := obj.(type) {
	case *policy.Rule:
		return fmt.Sprintf("it %s some arguments of %s", map[bool]string{true: "only logs", false: actions[o.Action]}[o.LogOnly], r.scope(o.Servers, o.Tools, nil))
	case *policy.SequenceRule:
		return fmt.Sprintf("for %s after %s, it %s %s", o.Window, side(o.After, o.AfterEffects), actions[o.Action], side(o.Then, o.ThenEffects))
	case *policy.RateLimit:
		return fmt.Sprintf("it allows %s in %s of %s", count(o.Calls, "call", "calls"), o.Window, r.scope(o.Servers, o.Tools, o.Effects))
	case *policy.Guard:
		return fmt.Sprintf("%s is the %s check on %s, and sees the arguments", r.url(o.URL), o.Tier, r.list("every server", o.Servers))
	case *policy.ApprovalPolicy:
		where := r.scope(o.Servers, o.Tools, o.Effects)
		if o.NamedOnly {
			where = "the rules that name it"
		}
		return fmt.Sprintf("%s from %s (requester %s), for %s", count(max(o.Approvals, 1), "approval", "approvals"), r.list("the session's human", o.Teams), o.Part(), where)
	case *policy.DataPolicy:
		return "it governs the arguments and replies of " + r.scope(o.Servers, o.Tools, nil)
	case *policy.Entity:
		return "rules can read " + r.name(o.Type+"::"+cmp.Or(o.EntityID, o.Name))
	}
	return ""
}

// worstCovered is the most dangerous effect among the tools that a control selects.
func (r *Report) worstCovered(obj policy.Object) policy.Effect {
	worst := policy.Read
	for srv := range r.after.Host(obj.Ref().Host()).Servers() {
		known := r.tools(srv.Ref())
		if known == nil {
			return policy.Destructive
		}
		for _, tool := range known {
			effect := srv.Classify(tool).Effect
			if effect.Danger() > worst.Danger() && policy.Selects(obj, policy.Called{Server: srv.Name, Tool: tool.Name, Effect: effect}) {
				worst = effect
			}
		}
	}
	return worst
}

// noteItemDenies backs up the rows, which try each pattern but not every overlap of two.
func (r *Report) noteItemDenies(c change) {
	was, _ := c.before.(*policy.Grant)
	if was == nil || len(was.DenyResources)+len(was.DenyPrompts) == 0 || r.after.Get(c.ref.Parent()) == nil {
		return
	}
	if c.after == nil || len(c.differing("deny_resources", "deny_prompts", "human", "agent", "team", "disabled")) > 0 {
		r.notice(c, "item_denies", policy.Read, "grant %s changes what resources or prompts it denies, or to whom; until now %s",
			r.name(c.ref.ID()), r.list("", slices.Concat(was.DenyResources, was.DenyPrompts)))
	}
}

// noteTeamInControls reports a team whose change no row shows: controls name it.
func (r *Report) noteTeamInControls(c change) {
	if c.before == nil || c.after != nil && len(c.differing()) == 0 {
		return
	}
	team := c.ref.Names()[1]
	for _, kind := range []*policy.Kind{policy.KindApprovalPolicy, policy.KindRule, policy.KindRateLimit, policy.KindDataPolicy} {
		for e := range r.after.List(kind, c.ref.Parent()) {
			if policy.NamesTeam(e.Object, team) {
				r.notice(c, "team_in_control", r.worstCovered(e.Object), "team %s changes, and %s %s rests on it",
					r.name(c.ref.ID()), strings.ReplaceAll(kind.Name, "_", " "), r.name(e.Object.Ref().ID()))
			}
		}
	}
}
