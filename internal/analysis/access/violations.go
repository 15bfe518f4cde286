package access

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Violation is a counter-example to an invariant: a call that a grant allows.
type Violation struct {
	Invariant *model.Invariant
	Server    model.Ref
	Who       Who
	Target    Target
	Effect    model.Effect
	Grant     string
}

// String gives the counter-example.
func (v Violation) String() string {
	name := fmt.Sprintf("invariant %q", v.Invariant.Name)
	if v.Invariant.Description != "" {
		name += fmt.Sprintf(" (%s)", v.Invariant.Description)
	}
	return fmt.Sprintf("%s would be broken: grant %q would let %s call %q (%s) on %s", name, v.Grant, v.Who, v.Target.Name, v.Effect, v.Server.ID())
}

// Violations returns a counter-example for each invariant and server that a
// change breaks. What was broken before, say by a tool that appeared, is no
// fault of this change, and must not block the change that fixes it.
//
// It counts only subjects that are certain to exist: it does not suppose that a
// named person is in some group. The decision refuses those who turn out to be.
func Violations(before, after *policy.Snapshot, servers []model.Ref, tools Catalogue, now time.Time) (found []Violation) {
	tools = WithFixedTools(tools, before, after)
	for _, ref := range servers {
		if !hasInvariant(after, ref) {
			continue
		}
		p := newPair(before, after, ref, tools(ref), now)
		if !p.touched() || !p.after.server.Exists() {
			continue
		}
		found = append(found, p.violations(tools(ref), func(Who) bool { return true }, func(*policy.Subject) []Target { return p.samples })...)
	}
	return found
}

// hasInvariant reports whether any invariant covers a server.
func hasInvariant(snapshot *policy.Snapshot, server model.Ref) bool {
	return slices.ContainsFunc(snapshot.Host(server.Host()).Invariants(), func(v *model.Invariant) bool { return v.Covers(server.Server()) })
}

// violations searches the least subjects of p.granted that are suspect, each for its targets.
func (p *pair) violations(known []*classify.Tool, suspect func(Who) bool, targets func(*policy.Subject) []Target) (found []Violation) {
	for _, v := range p.after.host.Invariants() {
		if !v.Covers(p.ref.Server()) {
			continue
		}
		named := p.namedTools(v, known)
		if violation, ok := p.violation(v, suspect, func(sub *policy.Subject) []Target { return slices.Concat(targets(sub), named) }); ok {
			found = append(found, violation)
		}
	}
	return found
}

func (p *pair) violation(v *model.Invariant, suspect func(Who) bool, targets func(*policy.Subject) []Target) (Violation, bool) {
	var subjects classSet
	subjects.add(restricted(v, p.after.host)...)
	seen := map[string]bool{}
	for _, w := range p.granted.sorted() {
		for _, both := range subjects.joins(w) {
			if !suspect(both) || both.groups != "" && (both.Human != "" || len(both.Groups()) > 1) {
				continue
			}
			sub := both.Subject()
			key := p.before.server.SubjectKey(&sub, p.after.now) + "/" + p.after.server.SubjectKey(&sub, p.after.now)
			if seen[key] {
				continue
			}
			seen[key] = true
			for _, target := range targets(&sub) {
				old, req := target.requestOn(&p.before.server, sub, p.after.now), target.requestOn(&p.after.server, sub, p.after.now)
				if d, broken := breaks(&p.after.server, &req, v.Name); broken {
					if _, already := breaks(&p.before.server, &old, v.Name); !already {
						return Violation{v, p.ref, both, target, d.Effect, d.Grant}, true
					}
				}
			}
		}
	}
	return Violation{}, false
}

func breaks(srv *policy.ServerPolicy, req *policy.Request, invariant string) (policy.Decision, bool) {
	d := srv.CheckGrants(req)
	return d, d.Reason == policy.InvariantViolated && slices.Contains(srv.Forbidding(req, d.Effect), invariant)
}

// namedTools stands in for the tools of a server that has not listed them, with
// those that an invariant or an override names.
func (p *pair) namedTools(v *model.Invariant, known []*classify.Tool) (targets []Target) {
	if known != nil {
		return nil
	}
	var names []string
	if v != nil {
		names = slices.Clone(v.Tools)
	}
	for _, s := range []*side{p.before, p.after} {
		for _, o := range owned[*model.ToolOverride](s.snapshot, model.KindToolOverride, p.ref) {
			names = append(names, o.Tool)
		}
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if !strings.Contains(name, "*") {
			targets = append(targets, Target{Name: name, Tool: classify.NewTool(classify.Definition{Name: name})})
		}
	}
	return targets
}
