package review

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// cosmetic are the attributes that change no decision.
var cosmetic = []string{
	"description", "message", "audit_arguments", "webhook_format",
	"has_webhook_url", "webhook_url_wo_version", "has_webhook_secret", "webhook_secret_wo_version",
}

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
	case len(c.differing()) > 0:
		r.notice(c, c.ref.Kind.Name, widens, "%s changes its %s: %s", what, access.Few(c.differing(), 6), r.describeControl(c.after))
	}
}

// mayLoosen reports whether the change of a control could let more through.
func (c change) mayLoosen() bool {
	switch {
	case c.before == nil:
		// These say who approves, what rules read, and what the server is sent.
		data, _ := c.after.(*model.DataPolicy)
		return c.ref.Kind == model.KindApprovalPolicy || c.ref.Kind == model.KindEntity || data != nil && len(data.ForceArguments) > 0
	case !enforced(c.before):
		return false
	case c.after == nil:
		return true
	}
	names := c.substance()
	if was, ok := c.before.(*model.RateLimit); ok && slices.Equal(names, []string{"calls"}) {
		return c.after.(*model.RateLimit).Calls > was.Calls
	}
	return len(names) > 0
}

// substance lists the attributes that differ and can change a decision.
func (c change) substance() []string {
	return slices.DeleteFunc(c.differing(), func(name string) bool { return slices.Contains(cosmetic, name) })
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

// controlKinds have a say in single calls.
var controlKinds = []*model.Kind{model.KindRule, model.KindSequenceRule, model.KindRateLimit, model.KindGuard, model.KindApprovalPolicy, model.KindDataPolicy}

// controls returns the enforced controls that a host has both before and after, as they are after.
func (r *Report) controls(host string) (all []model.Object) {
	for _, kind := range controlKinds {
		for e := range r.after.List(kind, model.KindHost.Ref(host)) {
			if enforced(e.Object) && r.before.Get(e.Object.Ref()) != nil {
				all = append(all, e.Object)
			}
		}
	}
	return all
}

// coversServer reports whether a control could select any call to a server.
func coversServer(control model.Object, server string) bool {
	var patterns []string
	if rule, ok := control.(*model.SequenceRule); ok {
		patterns = rule.Then
	} else if field := reflect.ValueOf(control).Elem().FieldByName("Servers"); field.IsValid() {
		patterns = field.Interface().([]string)
	}
	return patterns == nil || slices.ContainsFunc(patterns, func(pattern string) bool {
		pattern, _, _ = strings.Cut(pattern, "/")
		return model.Match(pattern, server)
	})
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

// worstCovered is the most dangerous effect among the calls that a control
// selects, and at least Read. An entity stands for the controls that could read it.
func (r *Report) worstCovered(control model.Object) (worst model.Effect) {
	if control == nil {
		return ""
	}
	if known, ok := r.covered[control]; ok {
		return known
	}
	defer func() { r.covered[control] = worst }()
	host := control.Ref().Host()
	if control.Ref().Kind == model.KindEntity {
		for _, reader := range r.controls(host) {
			if cedarOf(reader) != "" {
				worst = worse(worst, r.worstCovered(reader))
			}
		}
		return worst
	}
	worst = model.Read
	for _, ref := range access.Reached(control.Ref(), r.after) {
		if !coversServer(control, ref.Server()) {
			continue
		}
		if r.tools(ref) == nil {
			return model.Destructive
		}
		srv, _ := r.after.Host(host).Server(ref.Server())
		for _, call := range r.calls(srv) {
			if call.Effect.Danger() > worst.Danger() && selects(control, call) {
				worst = call.Effect
			}
		}
	}
	return worst
}

// selects reports whether an object could have a say in a call. An entity could in any.
func selects(obj model.Object, call model.Called) bool {
	control, ok := obj.(model.Control)
	return !ok || control.Selector().Covers(call)
}
