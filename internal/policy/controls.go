package policy

import (
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/radix"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/cedar"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// controls is what a host declares about calls beyond grants. Each list is in
// name order. A host with none of it pays for none of it.
type controls struct {
	rules     []*cedarRule
	sequences []*model.SequenceRule
	limits    []*model.RateLimit
	guards    []*model.Guard
	approvals []*model.ApprovalPolicy
	data      []*model.DataRule
	entities  index[*declaredEntity] // by their identity in Cedar
}

type cedarRule struct {
	*model.Rule
	program *cedar.Program
}

type declaredEntity struct {
	name   string
	entity cedar.Entity
}

func (c *controls) put(d *radix.Draft, obj model.Object) {
	switch o := obj.(type) {
	case *model.Rule:
		program, _ := cedar.Compile(o.Cedar)
		c.rules = inserted(c.rules, &cedarRule{o, program})
	case *model.SequenceRule:
		c.sequences = inserted(c.sequences, o)
	case *model.RateLimit:
		c.limits = inserted(c.limits, o)
	case *model.Guard:
		c.guards = inserted(c.guards, o)
	case *model.ApprovalPolicy:
		c.approvals = inserted(c.approvals, o)
	case *model.DataPolicy:
		compiled, _ := o.Compile()
		c.data = inserted(c.data, compiled)
	case *model.Entity:
		entity, _ := o.Compile()
		c.entities.set(d, o.UID().String(), &declaredEntity{o.Name, entity})
	default:
		panic(noCase(obj))
	}
}

func (c *controls) remove(d *radix.Draft, obj model.Object) {
	switch o := obj.(type) {
	case *model.Rule:
		c.rules = removed(c.rules, o)
	case *model.SequenceRule:
		c.sequences = removed(c.sequences, o)
	case *model.RateLimit:
		c.limits = removed(c.limits, o)
	case *model.Guard:
		c.guards = removed(c.guards, o)
	case *model.ApprovalPolicy:
		c.approvals = removed(c.approvals, o)
	case *model.DataPolicy:
		c.data = removed(c.data, o)
	case *model.Entity:
		c.entities.delete(d, o.UID().String())
	default:
		panic(noCase(obj))
	}
}

// noCase is for a new kind that would be stored and never enforced. A test puts every kind.
func noCase(obj model.Object) string {
	return "policy: a " + obj.Ref().Kind.Name + " needs its case in HostPolicy.put and remove"
}

// HasControls reports whether the host declares anything that looks at single calls.
func (h *HostPolicy) HasControls() bool {
	c := &h.controls
	return len(c.rules)+len(c.sequences)+len(c.limits)+len(c.guards)+len(c.data) > 0
}

// HasDataPolicies reports whether the host declares any.
func (h *HostPolicy) HasDataPolicies() bool { return len(h.controls.data) > 0 }

// SequenceRules returns the host's sequence rules. They are shared.
func (h *HostPolicy) SequenceRules() []*model.SequenceRule { return h.controls.sequences }

// ApprovalPolicy returns an approval policy, or nil. "" names the default.
func (h *HostPolicy) ApprovalPolicy(name string) *model.ApprovalPolicy {
	if name == "" {
		return model.DefaultApproval
	}
	if i := slices.IndexFunc(h.controls.approvals, func(a *model.ApprovalPolicy) bool { return a.Name == name }); i >= 0 {
		return h.controls.approvals[i]
	}
	return nil
}

// Called describes a request, which the decision found to have this effect.
func (s *ServerPolicy) Called(req *Request, effect model.Effect) model.Called {
	c := model.Called{Server: s.Name, Method: req.Method, Item: req.Item, Effect: effect}
	if req.Method == mcp.MethodCallTool && req.Tool != nil {
		c.Tool, c.Implied = req.Tool.Name, req.Tool.Implies
	}
	return c
}

func (h *HostPolicy) inAnyTeam(sub *Subject, teams []string) bool {
	return slices.ContainsFunc(teams, func(team string) bool { return h.inTeam(sub, team) })
}

func selected[T any](list []T, keep func(T) bool) (kept []T) {
	for _, entry := range list {
		if keep(entry) {
			kept = append(kept, entry)
		}
	}
	return kept
}

// RulesFor returns the rules that look at a call.
func (h *HostPolicy) RulesFor(c model.Called) (rules []*model.Rule) {
	for _, r := range h.controls.rules {
		if c.InScope(r.Servers, r.Tools, nil) {
			rules = append(rules, r.Rule)
		}
	}
	return rules
}

// LimitsFor returns the rate limits that count a call.
func (h *HostPolicy) LimitsFor(sub *Subject, c model.Called) []*model.RateLimit {
	return selected(h.controls.limits, func(l *model.RateLimit) bool {
		return c.InScope(l.Servers, l.Tools, l.Effects) && (l.Teams == nil || h.inAnyTeam(sub, l.Teams))
	})
}

// GuardsFor returns the guards that a call goes to, in order: none for a read,
// spot for a write, and spot and then deep for anything worse.
func (h *HostPolicy) GuardsFor(c model.Called) (guards []*model.Guard) {
	for i, tier := range model.GuardTiers {
		if c.Effect.Danger() > model.Read.Danger()+i {
			guards = append(guards, selected(h.controls.guards, func(g *model.Guard) bool { return g.Tier == tier && c.InScope(g.Servers, nil, nil) })...)
		}
	}
	return guards
}

// DataRulesFor returns the data policies that govern a call. With anyTool, it
// returns those of all the server's tools.
func (h *HostPolicy) DataRulesFor(sub *Subject, c model.Called, anyTool bool) []*model.DataRule {
	return selected(h.controls.data, func(d *model.DataRule) bool {
		return (c.InScope(d.Servers, d.Tools, nil) || anyTool && c.InScope(d.Servers, nil, nil)) &&
			(d.Teams == nil || h.inAnyTeam(sub, d.Teams)) && !h.inAnyTeam(sub, d.ExceptTeams)
	})
}

// ApprovalPoliciesFor returns the names of the policies that govern a call's
// approval: those that rules have named, and those that select it. "" is the default.
func (h *HostPolicy) ApprovalPoliciesFor(c model.Called, named []string) []string {
	names := selected(named, func(name string) bool { return name != "" })
	for _, a := range h.controls.approvals {
		if !a.NamedOnly && c.InScope(a.Servers, a.Tools, a.Effects) {
			names = append(names, a.Name)
		}
	}
	if names == nil {
		return []string{""}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Facts is a call as Cedar sees it. trust is the effective trust.
func (h *HostPolicy) Facts(sub *Subject, c model.Called, trust model.Trust, arguments jsontext.Value, now time.Time) *cedar.Call {
	kind := "Method"
	switch {
	case c.Tool != "":
		kind = "Tool"
	case c.Method == mcp.MethodGetPrompt:
		kind = "Prompt"
	case c.Item != "":
		kind = "Resource"
	}
	return &cedar.Call{
		Human: sub.Human, Agent: sub.Agent, Teams: h.TeamsOf(sub), Server: c.Server, Method: c.Method, Tool: c.Tool,
		Effect: string(c.Effect), Trust: string(trust), ResourceType: kind, ResourceID: c.Name(), Now: now, Arguments: arguments,
		Declared: func(uid cedar.UID) (cedar.Entity, bool) {
			if declared := h.controls.entities.get(uid.String()); declared != nil {
				return declared.entity, true
			}
			return cedar.Entity{}, false
		},
	}
}

// EveryFacts is [HostPolicy.Facts] once for each agent of a chain, and each tool
// that the call counts as, so that a rule about one of them binds the call.
func (h *HostPolicy) EveryFacts(sub *Subject, c model.Called, trust model.Trust, arguments jsontext.Value, now time.Time) (all []*cedar.Call) {
	for link := range sub.Agents {
		all = append(all, h.Facts(&link, c, trust, arguments, now))
		if c.Implied != "" {
			implied := c
			implied.Tool = c.Implied
			all = append(all, h.Facts(&link, implied, trust, arguments, now))
		}
	}
	return all
}

// Objection is a rule that objects to a call, or failed on it.
type Objection struct {
	*model.Rule
	// Failure may quote an argument: it is for the caller, and not for a log.
	Failure error
}

// Denies reports whether the objection refuses the call. A rule that fails does.
func (o Objection) Denies() bool {
	return !o.LogOnly && (o.Failure != nil || o.Action != model.RequireApproval)
}

// Objections runs every rule that looks at a call.
func (h *HostPolicy) Objections(c model.Called, facts ...*cedar.Call) (all []Objection) {
	for _, r := range h.controls.rules {
		if !c.InScope(r.Servers, r.Tools, nil) {
			continue
		}
		var found *Objection
		for _, call := range facts {
			if objects, err := r.program.Objects(call, r.EntityArguments, model.FoldEmail); err != nil || objects && found == nil {
				found = &Objection{r.Rule, err}
			}
		}
		if found != nil {
			all = append(all, *found)
		}
	}
	return all
}
