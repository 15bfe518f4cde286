package review

import (
	"maps"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// title words an object: "rate limit acme/writes".
func (r *Report) title(ref model.Ref) string {
	return strings.ReplaceAll(ref.Kind.Name, "_", " ") + " " + r.name(ref.ID())
}

// noteControl reports an object whose effect rests on arguments, history or an
// outside service, and so shows in no row. Whatever could loosen it counts as a
// gain, as dangerous as the worst tool that it covers.
func (r *Report) noteControl(c change) {
	var widens model.Effect
	if r.before.Get(c.ref.Parent()) != nil && c.mayLoosen() {
		widens = worse(r.worstCovered(c.before), r.worstCovered(c.after))
	}
	switch what := r.title(c.ref); {
	case c.before == nil:
		r.notice(c, c.ref.Kind.Name, widens, "%s is added: %s", what, r.describeControl(c.after))
	case r.after.Get(c.ref.Parent()) == nil:
	case c.after == nil:
		r.notice(c, c.ref.Kind.Name, widens, "%s is removed; until now %s", what, r.describeControl(c.before))
	default:
		r.notice(c, c.ref.Kind.Name, widens, "%s changes its %s: %s", what, attributeList(c.fields), r.describeControl(c.after))
	}
}

// mayLoosen reports whether the change of a control could let more through.
func (c change) mayLoosen() bool {
	if c.before == nil {
		added, ok := c.after.(model.Restrictor)
		return !ok || !added.OnlyRestricts()
	}
	return enforced(c.before) && (c.after == nil || c.fields.MayGain())
}

func enforced(control model.Object) bool {
	rule, ok := control.(*model.Rule)
	return !ok || !rule.LogOnly
}

func worse(a, b model.Effect) model.Effect {
	if b.Danger() > a.Danger() {
		return b
	}
	return a
}

func isControlKind(kind *model.Kind) bool {
	_, ok := kind.New().(model.Control)
	return ok
}

// listedLast are the kinds of control that a report names after the others.
var listedLast = []*model.Kind{model.KindApprovalPolicy, model.KindDataPolicy}

// controls returns the enforced controls that a host has both before and after, as they are after.
func (r *Report) controls(host string) (all []model.Control) {
	kinds := slices.DeleteFunc(slices.Clone(model.Kinds), func(k *model.Kind) bool { return !isControlKind(k) || slices.Contains(listedLast, k) })
	for _, kind := range append(kinds, listedLast...) {
		for e := range r.after.List(kind, model.KindHost.Ref(host)) {
			if enforced(e.Object) && r.before.Get(e.Object.Ref()) != nil {
				all = append(all, e.Object.(model.Control))
			}
		}
	}
	return all
}

// coversServer reports whether a selector could pick any call to a server.
func coversServer(sel model.Selector, server string) bool {
	onServer := func(call string) bool {
		pattern, _, _ := strings.Cut(call, "/")
		return model.Match(pattern, server)
	}
	return sel.CoversServer(server) && (sel.Calls == nil || slices.ContainsFunc(sel.Calls, onServer))
}

// calls lists a server's known tools and its extra methods, as controls see them.
func (r *Report) calls(srv policy.ServerPolicy) (all []model.Called) {
	for _, tool := range r.tools(srv.Ref()) {
		all = append(all, model.Called{Server: srv.Name, Method: mcp.MethodCallTool, Tool: tool.Name, Implied: tool.Implies, Effect: srv.Classify(tool).Effect})
	}
	for _, method := range slices.Sorted(maps.Keys(srv.ExtraMethods)) {
		all = append(all, model.Called{Server: srv.Name, Method: method, Effect: srv.ExtraMethods[method]})
	}
	return all
}

// worstCovered is [Report.worstSelected] for a control. For an entity, it is the
// worst among the controls that could read it.
func (r *Report) worstCovered(obj model.Object) (worst model.Effect) {
	if obj == nil {
		return ""
	}
	if known, ok := r.covered[obj]; ok {
		return known
	}
	if control, ok := obj.(model.Control); ok {
		worst = r.worstSelected(obj.Ref(), control.Selector())
	} else {
		for _, reader := range r.controls(obj.Ref().Host()) {
			if cedarOf(reader) != "" {
				worst = worse(worst, r.worstCovered(reader))
			}
		}
	}
	r.covered[obj] = worst
	return worst
}

// worstSelected is the most dangerous effect, and at least Read, among the calls
// that a selector picks on the servers that an object reaches.
func (r *Report) worstSelected(obj model.Ref, sel model.Selector) model.Effect {
	worst := model.Read
	for _, ref := range access.Reached(obj, r.after) {
		if !coversServer(sel, ref.Server()) {
			continue
		}
		if r.tools(ref) == nil {
			return model.Destructive
		}
		srv, _ := r.after.Host(ref.Host()).Server(ref.Server())
		for _, call := range r.calls(srv) {
			if sel.Covers(call) {
				worst = worse(worst, call.Effect)
			}
		}
	}
	return worst
}

// gainOn is the most dangerous effect on a host or a server, if any of its
// changed fields may give more access. Otherwise it is "".
func (r *Report) gainOn(ref model.Ref, changed model.Changes) model.Effect {
	if !changed.MayGain() {
		return ""
	}
	return r.worstSelected(ref, model.Selector{})
}
