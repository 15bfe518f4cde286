package access

import (
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Catalogue returns the tools of a server, or nil if they are unknown.
type Catalogue func(server model.Ref) []*classify.Tool

// Target is something to call: a tool or, if Tool is nil, a method.
type Target struct {
	Name string
	Tool *classify.Tool
	// item, if set, is a pattern that stands for the resources or prompts which
	// it matches. Name is then the method, a space and the pattern, or the two
	// patterns whose overlap it is.
	item string
	// fixed is set if the tool comes from a declaration, and not from a server's list.
	fixed bool
}

// Request is a call of the target.
func (t Target) Request(sub policy.Subject, now time.Time) policy.Request {
	return policy.Request{Subject: sub, Method: t.method(), Tool: t.Tool, Item: t.item, Now: now}
}

// Called is a call of the target, as controls see it.
func (t Target) Called(server string, effect model.Effect) model.Called {
	c := model.Called{Server: server, Method: t.method(), Item: t.item, Effect: effect}
	if t.Tool != nil {
		c.Tool, c.Implied = t.Name, t.Tool.Implies
	}
	return c
}

func (t Target) method() string {
	if t.Tool != nil {
		return mcp.MethodCallTool
	}
	if t.item == "" {
		return t.Name
	}
	method, _, _ := strings.Cut(t.Name, " ")
	return method
}

// Targets lists the tools, and the methods of any of the servers.
func Targets(tools []*classify.Tool, servers ...policy.ServerPolicy) (all []Target) {
	for _, tool := range tools {
		declares := func(srv policy.ServerPolicy) bool { return hasFixedTools(&srv) && srv.FixedTool(tool.Name) == tool }
		all = append(all, Target{Name: tool.Name, Tool: tool, fixed: slices.ContainsFunc(servers, declares)})
	}
	var methods []string
	for _, srv := range servers {
		methods = append(methods, srv.Methods()...)
	}
	slices.Sort(methods)
	for _, method := range slices.Compact(methods) {
		all = append(all, Target{Name: method})
	}
	return all
}

// Reach is the terms on which someone can call something. Its zero value is
// that they cannot.
type Reach struct {
	// Trust is the least consented trust that is enough.
	Trust  model.Trust
	Effect model.Effect
	// Gate is the say that a person has in each call.
	Gate policy.Gate
	// Bound is set if it takes a token that is bound to a key.
	Bound bool
	// Grant is one that allows the call.
	Grant string
}

// Allowed reports whether the call can be made on any terms.
func (r Reach) Allowed() bool { return r.Trust != "" }

// Terms words what a call needs.
func (r Reach) Terms() string {
	terms := []string{string(r.Trust) + " trust"}
	if r.Bound {
		terms = append(terms, "a bound token")
	}
	if r.Gate != policy.NoGate {
		terms = append(terms, r.Gate.String())
	}
	return Few(terms, len(terms))
}

// Exceeds reports whether some call is allowed on these terms that is not on the others.
func (r Reach) Exceeds(o Reach) bool {
	return r.Allowed() && (!o.Allowed() || r.Trust.Rank() < o.Trust.Rank() || r.Gate < o.Gate || o.Bound && !r.Bound)
}

// ReachOf decides a call at falling levels of trust, down to the least that is enough.
func ReachOf(srv *policy.ServerPolicy, sub policy.Subject, target Target, now time.Time) (r Reach) {
	req, bound := target.requestOn(srv, sub, now), false
	req.Bearer = true
	for rank := model.High.Rank(); rank > 0; rank = r.Trust.Rank() - 1 {
		req.Trust = model.Trusts[rank-1]
		d := srv.CheckGrants(&req)
		if d.Reason == policy.BindingRequired {
			req.Bearer, bound = false, !r.Allowed()
			d = srv.CheckGrants(&req)
		}
		if !d.Allowed {
			break
		}
		r = Reach{Trust: d.Required, Effect: d.Effect, Gate: d.Gate, Bound: bound, Grant: d.Grant}
	}
	return r
}

// side is one server under one policy, with its decisions remembered.
type side struct {
	snapshot *policy.Snapshot
	host     *policy.HostPolicy
	server   policy.ServerPolicy
	targets  []Target
	now      time.Time

	teams map[string]string // by grant

	bySubjectKey map[string]*reaches
	byWho        map[Who]*reaches
}

// reaches has an entry for each of a side's targets.
type reaches []Reach

func newSide(snapshot *policy.Snapshot, ref model.Ref, now time.Time) *side {
	s := &side{snapshot: snapshot, host: snapshot.Host(ref.Host()), now: now, teams: map[string]string{}, bySubjectKey: map[string]*reaches{}, byWho: map[Who]*reaches{}}
	s.server, _ = s.host.Server(ref.Server())
	return s
}

// of returns the same pointer for subjects that are decided alike.
func (s *side) of(w Who) *reaches {
	if r := s.byWho[w]; r != nil {
		return r
	}
	sub := w.Subject()
	srv := s.server.For(&sub, s.now)
	key := srv.SubjectKey(&sub, s.now)
	r := s.bySubjectKey[key]
	if r == nil {
		r = new(make(reaches, len(s.targets)))
		for i := 0; i < len(s.targets) && key != ""; i++ {
			(*r)[i] = ReachOf(srv, sub, s.targets[i], s.now)
		}
		s.bySubjectKey[key] = r
	}
	s.byWho[w] = r
	return r
}

// owned returns the objects of a kind that a server has, by identity.
func owned[T model.Object](snapshot *policy.Snapshot, kind *model.Kind, server model.Ref) map[model.Ref]T {
	all := map[model.Ref]T{}
	for e := range snapshot.List(kind, server) {
		all[e.Object.Ref()] = e.Object.(T)
	}
	return all
}

// Holding is a class of subjects that can call a target.
type Holding struct {
	Who    Who
	Target Target
	Reach
}

// Holders returns who can call a target: everyone whom policy names, and the
// widest classes of those whom it does not.
func Holders(snapshot *policy.Snapshot, server model.Ref, target Target, now time.Time) []Holding {
	p := newPair(new(policy.Snapshot), snapshot, server, nil, now)
	p.setTargets([]Target{target})
	classes, _ := p.classes()
	return p.holdings(classes, Who{})
}

// Holdings returns what a class of subjects can call on a server and, if it
// names no agent, what more they can call through the agents that policy names.
func Holdings(snapshot *policy.Snapshot, server model.Ref, who Who, tools []*classify.Tool, now time.Time) []Holding {
	p := newPair(new(policy.Snapshot), snapshot, server, tools, now)
	var c classSet
	c.add(who)
	for _, w := range slices.Concat(p.granted.joins(who), p.exempt.joins(who)) {
		c.add(Who{who.Human, w.Agent, who.groups})
	}
	return p.holdings(c.sorted(), who)
}

// holdings leaves out what a wider class holds, as long as that is within widest.
func (p *pair) holdings(classes []Who, widest Who) (all []Holding) {
	for _, w := range classes {
		wider := slices.DeleteFunc(w.wider(), func(o Who) bool { return !widest.Includes(o) })
		for i, sample := range p.sampleOf {
			if r := (*p.after.of(w))[sample]; r.Allowed() && !slices.ContainsFunc(wider, func(o Who) bool { return !r.Exceeds((*p.after.of(o))[sample]) }) {
				all = append(all, Holding{w, p.targets[i], r})
			}
		}
	}
	return all
}
