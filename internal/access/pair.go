package access

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// maxJoins bounds the classes that joining adds for one server.
const maxJoins = 20000

// pair is one server under an old and a new policy.
type pair struct {
	ref           policy.Ref
	before, after *side
	targets       []Target

	// reclassified is set if the server or an override has changed, which can affect anyone.
	reclassified bool
	// mayWiden is set unless the changes can only take access away.
	mayWiden bool
	// The least subjects of all grants, of those that have changed, of the
	// denies and invariants that have changed, and of invariants' exceptions.
	granted, changed, denied, exempt crowd
}

func same(a, b any) bool { return reflect.DeepEqual(a, b) }

// keysOf returns the keys of both maps, each once.
func keysOf[V any](a, b map[policy.Ref]V) []policy.Ref {
	both := maps.Clone(a)
	maps.Copy(both, b)
	return slices.Collect(maps.Keys(both))
}

func newPair(before, after *policy.Snapshot, ref policy.Ref, tools []*policy.Tool, now time.Time) *pair {
	p := &pair{ref: ref, before: newSide(before, ref, now), after: newSide(after, ref, now)}
	p.setTargets(Targets(tools, p.before.server, p.after.server))
	p.reclassified = !same(classifying(p.before.server), classifying(p.after.server)) ||
		!same(owned[*policy.ToolOverride](before, policy.KindToolOverride, ref), owned[*policy.ToolOverride](after, policy.KindToolOverride, ref))
	p.mayWiden = p.reclassified
	p.readGrants()
	p.readInvariants()
	p.mayWiden = p.mayWiden && p.after.server.Exists() && !p.after.server.Disabled
	return p
}

func (p *pair) setTargets(targets []Target) {
	p.targets, p.before.targets, p.after.targets = targets, targets, targets
}

// classifying returns the part of a server's declaration that decisions read.
func classifying(srv policy.ServerPolicy) any {
	if !srv.Exists() {
		return nil
	}
	unguarded := srv.Tenant.RequireGuard && srv.Tenant.GuardsFor(policy.Called{Server: srv.Name, Effect: policy.Destructive}) == nil
	return []any{unguarded, srv.SessionMode == policy.ReadOnly, &policy.Server{
		Classification: cmp.Or(srv.Classification, policy.Cautious), TrustAnnotations: srv.TrustAnnotations,
		PinnedTools: srv.PinnedTools, ExtraMethods: srv.ExtraMethods, Disabled: srv.Disabled,
	}}
}

// denying returns the part of a grant that says whom it denies what.
func denying(g *policy.Grant) any {
	if g == nil || !g.Denies() {
		return nil
	}
	return &policy.Grant{Human: g.Human, Agent: g.Agent, Team: g.Team,
		DenyTools: g.DenyTools, DenyResources: g.DenyResources, DenyPrompts: g.DenyPrompts,
		ExpiresAt: g.ExpiresAt, Disabled: g.Disabled}
}

func (p *pair) teamChanged(name string) bool {
	return !same(p.before.host.Team(name), p.after.host.Team(name))
}

func (p *pair) readGrants() {
	was, is := owned[*policy.Grant](p.before.snapshot, policy.KindGrant, p.ref), owned[*policy.Grant](p.after.snapshot, policy.KindGrant, p.ref)
	if items := itemTargets(slices.Concat(slices.Collect(maps.Values(was)), slices.Collect(maps.Values(is)))); items != nil {
		p.setTargets(append(slices.DeleteFunc(p.targets, func(t Target) bool { return t.Tool == nil && t.Name == policy.MethodReadResource }), items...))
	}
	for _, ref := range keysOf(was, is) {
		for _, g := range slices.Compact([]*policy.Grant{was[ref], is[ref]}) {
			if g == nil {
				continue
			}
			classes, regrouped := grantees(g, p.before.host, p.after.host), p.teamChanged(g.Team)
			p.granted.add(classes...)
			if regrouped || !same(was[ref], is[ref]) {
				p.changed.add(classes...)
				p.mayWiden = p.mayWiden || is[ref] != nil || denying(g) != nil
			}
			if denying(g) != nil && (regrouped || !same(denying(was[ref]), denying(is[ref]))) {
				p.denied.add(classes...)
			}
		}
	}
}

func (p *pair) readInvariants() {
	was, is := p.before.host.Invariants(), p.after.host.Invariants()
	for i, v := range slices.Concat(was, is) {
		if !v.Covers(p.ref.Server()) {
			continue
		}
		p.exempt.add(exempt(v, p.before.host, p.after.host)...)
		equal := func(other *policy.Invariant) bool { return same(v, other) }
		if !slices.ContainsFunc(was, equal) || !slices.ContainsFunc(is, equal) || slices.ContainsFunc(slices.Concat(v.Teams, v.ExceptTeams), p.teamChanged) {
			p.denied.add(bound(v, p.before.host, p.after.host)...)
			p.mayWiden = p.mayWiden || i < len(was)
		}
	}
}

// touched reports whether anyone's access to the server could differ.
func (p *pair) touched() bool {
	return len(p.granted.all) > 0 && (p.reclassified || len(p.changed.all)+len(p.denied.all) > 0)
}

// classes returns subjects enough to show every difference between the two
// policies. It reports false if it gave up.
func (p *pair) classes() (_ []Who, complete bool) {
	seeds := p.changed.all
	if p.reclassified || len(p.denied.all) > 0 {
		seeds = p.granted.all
	}
	// What a class gains or loses itself covers all who are also under a deny.
	return p.joined(seeds, 1, func(w Who) bool { return len(p.exempt.all) > 0 || p.keepsAny(w) })
}

// joined returns the seeds, those that matter each joined with up to depth
// denies. One is enough to compare two policies; a state between them can differ
// from each by a deny of its own. It reports false if it gave up.
func (p *pair) joined(seeds []Who, depth int, matters func(Who) bool) (_ []Who, complete bool) {
	var c crowd
	c.add(seeds...)
	limit := len(c.all) + maxJoins
	done := 0
	for range depth {
		round := c.all[done:]
		done = len(c.all)
		for _, w := range round {
			if len(c.all) <= limit && len(p.denied.all) > 0 && matters(w) {
				c.add(p.denied.joins(w)...)
			}
		}
	}
	for i := 0; i < len(c.all) && len(c.all) <= limit; i++ {
		c.add(p.exempt.joins(c.all[i])...)
	}
	return c.sorted(), len(c.all) <= limit
}

func (p *pair) keepsAny(w Who) bool {
	after := *p.after.of(w)
	for i, r := range *p.before.of(w) {
		if r.Allowed() && after[i].Allowed() {
			return true
		}
	}
	return false
}

// Servers lists the servers of either policy, in a stable order.
func Servers(snapshots ...*policy.Snapshot) []policy.Ref {
	var refs []policy.Ref
	for _, snapshot := range snapshots {
		for host := range snapshot.Hosts() {
			for srv := range host.Servers() {
				refs = append(refs, srv.Ref())
			}
		}
	}
	slices.SortFunc(refs, func(a, b policy.Ref) int { return slices.Compare(a.Names(), b.Names()) })
	return slices.Compact(refs)
}
