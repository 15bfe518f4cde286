package policy

import (
	"iter"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/cedar"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// declaredEntity is an entity that rules can read, with the name of its resource.
type declaredEntity struct {
	name   string
	entity cedar.Entity
}

// putControl panics on a kind that would be stored and never enforced. A test puts every kind.
func (h *HostPolicy) putControl(obj model.Object) {
	control, ok := obj.(model.Control)
	if !ok {
		panic("policy: a " + obj.Ref().Kind.Name + " must be a model.Control, or have its case in HostPolicy.put and remove")
	}
	if c, ok := obj.(model.Compiler); ok {
		control = c.Compiled()
	}
	h.controls = inserted(h.controls, control)
}

// Controls returns the host's controls in name order. The list is shared.
func (h *HostPolicy) Controls() []model.Control { return h.controls }

// ControlsOf yields the host's controls of one type, in name order.
func ControlsOf[T model.Control](h *HostPolicy) iter.Seq[T] {
	return func(yield func(T) bool) {
		for _, control := range h.controls {
			if typed, ok := control.(T); ok && !yield(typed) {
				return
			}
		}
	}
}

// Selecting returns the controls of one type that look at a subject's call, in name order.
func Selecting[T model.Control](h *HostPolicy, sub *Subject, c model.Called) (found []T) {
	for control := range ControlsOf[T](h) {
		if sel := control.Selector(); sel.Covers(c) && h.selectsCaller(sel, sub) {
			found = append(found, control)
		}
	}
	return found
}

func (h *HostPolicy) selectsCaller(sel model.Selector, sub *Subject) bool {
	return (sel.Teams == nil || h.inAnyTeam(sub, sel.Teams)) && !h.inAnyTeam(sub, sel.ExceptTeams)
}

// HasControls reports whether the host declares any.
func (h *HostPolicy) HasControls() bool { return len(h.controls) > 0 }

// HasDataPolicies reports whether the host declares any.
func (h *HostPolicy) HasDataPolicies() bool {
	for range ControlsOf[*model.DataRule](h) {
		return true
	}
	return false
}

// ApprovalPolicy returns an approval policy, or nil. "" names the default.
func (h *HostPolicy) ApprovalPolicy(name string) *model.ApprovalPolicy {
	if name == "" {
		return model.DefaultApproval
	}
	for a := range ControlsOf[*model.ApprovalPolicy](h) {
		if a.Name == name {
			return a
		}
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

// GuardsFor returns the guards that a call goes to, in order: none for a read,
// spot for a write, and spot and then deep for anything worse.
func (h *HostPolicy) GuardsFor(c model.Called) (guards []*model.Guard) {
	for i, tier := range model.GuardTiers {
		if c.Effect.Danger() <= model.Read.Danger()+i {
			break
		}
		for g := range ControlsOf[*model.Guard](h) {
			if g.Tier == tier && g.Selector().Covers(c) {
				guards = append(guards, g)
			}
		}
	}
	return guards
}

// DataRulesFor returns the data policies that govern a call. With anyTool, it
// returns those of all the server's tools.
func (h *HostPolicy) DataRulesFor(sub *Subject, c model.Called, anyTool bool) (found []*model.DataRule) {
	for d := range ControlsOf[*model.DataRule](h) {
		sel := d.Selector()
		if anyTool {
			sel.Tools = nil
		}
		if sel.Covers(c) && h.selectsCaller(sel, sub) {
			found = append(found, d)
		}
	}
	return found
}

// ApprovalPoliciesFor returns the names of the policies that govern a call's
// approval: those that rules have named, and those that select it. "" is the default.
func (h *HostPolicy) ApprovalPoliciesFor(c model.Called, named []string) []string {
	names := selected(named, func(name string) bool { return name != "" })
	for a := range ControlsOf[*model.ApprovalPolicy](h) {
		if !a.NamedOnly && a.Selector().Covers(c) {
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
			if declared := h.entities.get(uid.String()); declared != nil {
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
	for r := range ControlsOf[*model.CompiledRule](h) {
		if !r.Selector().Covers(c) {
			continue
		}
		var found *Objection
		for _, call := range facts {
			if objects, err := r.Program.Objects(call, r.EntityArguments, model.FoldEmail); err != nil || objects && found == nil {
				found = &Objection{r.Rule, err}
			}
		}
		if found != nil {
			all = append(all, *found)
		}
	}
	return all
}
