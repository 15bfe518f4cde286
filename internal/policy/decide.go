package policy

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Subject is who makes a call, and within which limits.
type Subject struct {
	// Human is the person's address, passed through [model.FoldEmail].
	Human string
	// Agent is the agent's verified identity. A name that a client merely
	// claims must never be put here.
	Agent string
	// Groups are the person's groups at the identity provider.
	Groups []string
	// Trust is the level that the person consented to.
	Trust model.Trust
	// Scope is the session's ceiling: the only tools that it may call, by
	// exact name. Nil sets none.
	Scope []string
	// Via are the agents that handed the access on to this one, the first first.
	// One with no verified identity is "".
	Via []string
	// Bearer is set if the token works for whoever holds it.
	Bearer bool
	// BearerVia counts the first of Via that held such a token. Binding a later
	// one does not make up for theirs.
	BearerVia int
}

// Agents yields the subject as each agent of its chain, its own agent first.
func (s *Subject) Agents(yield func(Subject) bool) {
	link := *s
	link.Via, link.BearerVia = nil, 0
	for i := len(s.Via); yield(link) && i > 0; {
		i--
		link.Agent, link.Bearer = s.Via[i], s.Bearer || i < s.BearerVia
	}
}

// Request is a call to decide.
type Request struct {
	Subject
	Method string
	// Tool is the definition of the tool being called, or nil if the server
	// does not list that name.
	Tool *classify.Tool
	// Item is the resource or prompt that is asked for. With none, the question
	// is whether any could be.
	Item string
	Now  time.Time
}

// Gate is a person's say that a call still needs although policy allows it.
type Gate int

// The gates, the weakest first.
const (
	NoGate Gate = iota
	// Elevation opens one tool to a session for a few minutes.
	Elevation
	// Approval covers one call, with exactly its arguments.
	Approval
)

// String names the gate.
func (g Gate) String() string { return [...]string{"", "elevation", "approval"}[g] }

// Decision is the outcome of [ServerPolicy.Decide]. Its zero value denies.
type Decision struct {
	// Allowed is subject to Gate, and to the controls that look at a call's
	// arguments and history. The checkpoint applies those.
	Allowed bool
	Gate    Gate
	Reason  Reason
	// Grant is the grant that allowed or denied the call, or came closest.
	Grant string
	// Rule is the invariant that refused what the grant allows.
	Rule   string
	Effect model.Effect
	// Required is the trust that the call needs, and Effective what the caller
	// has: the lower of the grant's ceiling and the consented level.
	Required, Effective model.Trust
}

// Decide judges a request. The first step that fails gives the reason. The
// result does not depend on the order in which anything was declared.
//
// A delegated call must be one that every agent in its chain could make.
func (s *ServerPolicy) Decide(req *Request) Decision {
	d := s.decideAlone(req)
	if !d.Allowed || req.Via == nil && (req.Tool == nil || req.Tool.Implies == "") {
		return d
	}
	tools := []*classify.Tool{req.Tool}
	if req.Tool != nil && req.Tool.Implies != "" {
		tools = append(tools, s.FixedTool(req.Tool.Implies))
	}
	other := *req
	for other.Subject = range req.Agents {
		for _, other.Tool = range tools {
			also := s.decideAlone(&other)
			if !also.Allowed {
				return also
			}
			d.Gate, d.Effective = max(d.Gate, also.Gate), model.LowerTrust(d.Effective, also.Effective)
			if d.Required = model.HigherTrust(d.Required, also.Required); also.Effect.Danger() > d.Effect.Danger() {
				d.Effect = also.Effect
			}
		}
	}
	return d
}

func (s *ServerPolicy) decideAlone(req *Request) Decision {
	if s.serverRules == nil || s.Disabled {
		return Decision{Reason: ServerDisabled}
	}
	if _, known := s.effectOf(req.Method); !known {
		return Decision{Reason: MethodNotAllowed}
	}
	var room [8]*grantRule
	grants := s.appendGrants(room[:0], &req.Subject, req.Now)
	if len(grants) == 0 {
		return Decision{Reason: NoGrant}
	}
	if req.Bearer && s.Tenant.RequireBoundTokens {
		return Decision{Reason: BindingRequired}
	}
	d := s.decideByGrants(req, grants)
	for _, v := range s.Tenant.invariants {
		if d.Allowed && v.forbids(s, req, d.Effect) {
			d.Allowed, d.Reason, d.Rule = false, InvariantViolated, v.Name
		}
	}
	if d.Allowed && d.Effect.Danger() > model.Read.Danger() {
		s.restrictChanges(req, &d)
	}
	if !d.Allowed {
		d.Gate = NoGate
	}
	return d
}

// restrictChanges applies what holds only for calls that change something.
func (s *ServerPolicy) restrictChanges(req *Request, d *Decision) {
	switch {
	case s.Tenant.RequireGuard && d.Effect != model.Write && s.Tenant.GuardsFor(s.Called(req, d.Effect)) == nil:
		d.Allowed, d.Reason = false, GuardUnavailable
	case s.SessionMode == model.ReadOnly && d.Effect == model.Admin:
		d.Allowed, d.Reason = false, ElevationRefused
	case s.SessionMode == model.ReadOnly:
		d.Gate = max(d.Gate, Elevation)
	}
}

func (s *ServerPolicy) effectOf(method string) (effect model.Effect, known bool) {
	switch {
	case mcp.Reads(method):
		return model.Read, true
	case mcp.IsMethod(method):
		return model.NoEffect, true
	}
	effect, known = s.ExtraMethods[method]
	return effect, known
}

func (s *ServerPolicy) decideByGrants(req *Request, grants []*grantRule) Decision {
	if req.Method == mcp.MethodCallTool {
		return s.decideTool(req, grants)
	}
	effect, _ := s.effectOf(req.Method)
	need := Decision{Effect: effect}
	if effect != model.NoEffect {
		need.Required = effect.DefaultTrust()
	}
	for _, g := range grants {
		if _, deny := g.itemPatterns(req.Method); req.Item != "" && model.ItemDenied(deny, req.Item) && (need.Grant == "" || g.name < need.Grant) {
			_, need.Reason = itemReasons(req.Method)
			need.Grant = g.name
		}
	}
	if need.Reason != "" {
		return need
	}
	return bestGrant(grants, need, req)
}

func (s *ServerPolicy) decideTool(req *Request, grants []*grantRule) Decision {
	tool := req.Tool
	if tool == nil {
		return Decision{Reason: ToolUnknown}
	}
	class := s.Classify(tool)
	d := Decision{Effect: class.Effect, Required: class.Trust}
	if class.NeedsApproval {
		d.Gate = Approval
	}
	switch {
	case class.Disabled:
		d.Reason = ToolDisabled
	case class.Effect == "":
		d.Reason = ToolUnclassified
	case !s.MatchesPin(tool):
		d.Reason = ToolChanged
	case req.Scope != nil && !slices.Contains(req.Scope, tool.Name):
		d.Reason = OutsideScope
	default:
		for _, g := range grants {
			if model.MatchAny(g.DenyTools, tool.Name) && (d.Grant == "" || g.name < d.Grant) {
				d.Reason, d.Grant, d.Effective = ToolDenied, g.name, model.LowerTrust(g.MaxTrust, req.Trust)
			}
		}
	}
	if d.Reason != "" {
		return d
	}
	return bestGrant(grants, d, req)
}

// MatchesPin reports whether a definition is the reviewed one. On a server
// with no pins, every definition is.
func (s *ServerPolicy) MatchesPin(tool *classify.Tool) bool {
	pin, pinned := s.PinnedTools[tool.Name]
	return s.PinnedTools == nil || pinned && pin == tool.Digest
}

// Lists reports whether the tool of a tools/call request belongs in the
// subject's list. Unless the host lists all, that is when it can be called.
// A definition that differs from its pin is never shown.
func (s *ServerPolicy) Lists(req *Request) bool {
	if s.Tenant.ToolListing == model.ListAll {
		return s.MatchesPin(req.Tool)
	}
	return s.Decide(req).Allowed
}

// grantSteps orders the outcomes of one grant, the furthest last.
var grantSteps = []Reason{ToolNotGranted, ResourceNotGranted, PromptNotGranted, SideEffectNotAllowed, TrustTooLow, BindingRequired, Granted}

// bestGrant tries each grant on its own, because grants never pool, and
// returns the outcome that got furthest.
func bestGrant(grants []*grantRule, need Decision, req *Request) (best Decision) {
	for i, g := range grants {
		d := g.try(need, req)
		if i == 0 || cmp.Or(
			cmp.Compare(slices.Index(grantSteps, d.Reason), slices.Index(grantSteps, best.Reason)),
			cmp.Compare(d.Effective.Rank(), best.Effective.Rank()),
			cmp.Compare(best.Grant, d.Grant),
		) > 0 {
			best = d
		}
	}
	return best
}

// try completes d, which states the effect and trust needed, under one grant.
func (g *grantRule) try(d Decision, req *Request) Decision {
	d.Grant, d.Effective = g.name, model.LowerTrust(g.MaxTrust, req.Trust)
	items, _ := g.itemPatterns(req.Method)
	var tool *classify.Tool
	if req.Method == mcp.MethodCallTool {
		tool = req.Tool
		for pattern, trust := range g.ToolTrust {
			if model.Match(pattern, tool.Name) {
				d.Required = model.HigherTrust(d.Required, trust)
			}
		}
	}
	switch {
	case tool != nil && g.AllowTools != nil && !model.MatchAny(g.AllowTools, tool.Name):
		d.Reason = ToolNotGranted
	case items != nil && (len(items) == 0 || req.Item != "" && !model.ItemAllowed(items, req.Item)):
		d.Reason, _ = itemReasons(req.Method)
	case d.Effect != model.NoEffect && g.AllowedEffects != nil && !slices.Contains(g.AllowedEffects, d.Effect):
		d.Reason = SideEffectNotAllowed
	case d.Effective.Rank() < max(d.Required.Rank(), model.Low.Rank()):
		d.Reason = TrustTooLow
	case g.RequireBoundTokens && req.Bearer:
		d.Reason = BindingRequired
	default:
		d.Allowed, d.Reason = true, Granted
	}
	return d
}

// Acts reports whether a method itself does or reads something, as opposed to
// those that set up, list, or follow up an earlier call. Controls look at these.
func (s *ServerPolicy) Acts(method string) bool {
	switch method {
	case mcp.MethodCallTool, mcp.MethodReadResource, mcp.MethodGetPrompt, "resources/subscribe":
		return true
	}
	return s.Exists() && s.ExtraMethods[method] != ""
}
