package access_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// tally counts, by kind of write, the invariants that were broken.
type tally map[string]int

// compare holds the narrow search to the whole one, for each write and for deleting each object.
func (broken tally) compare(t *rapid.T, before *policy.Snapshot, ops []model.Op) {
	names := func(found []access.Violation) (names []string) {
		for _, v := range found {
			names = append(names, v.Invariant.Name)
		}
		return names
	}
	for e := range before.All() {
		ops = append(ops, model.Op{Ref: e.Object.Ref()})
	}
	tools := at.Pick(t, at.Catalogue, at.Catalogue, func(model.Ref) []*classify.Tool { return nil })
	for _, op := range ops {
		after, _ := access.Apply(before, op)
		want := access.Violations(before, after, servers, tools, at.Now)
		if got := access.ViolationsOfWrite(before, after, op.Ref, tools, at.Now); !slices.Equal(names(got), names(want)) {
			t.Fatalf("%s = %+v: found %v, want %v", op.Ref, op.Object, got, want)
		}
		broken[op.Ref.Kind.Name+map[bool]string{true: " deleted"}[op.Object == nil]] += len(want)
	}
}

func (broken tally) require(t *testing.T, writes ...string) {
	for _, write := range writes {
		if broken[write] == 0 {
			t.Errorf("the generator broke no invariant by a write like %q: %v", write, broken)
		}
	}
}

func TestAWriteBreaksTheInvariantsThatTheWholeSearchFinds(t *testing.T) {
	broken := tally{}
	for _, change := range []func(*rapid.T, int) (_, _ *policy.Snapshot, _ []model.Op){at.Change, at.ChangeWithItems} {
		rapid.Check(t, func(t *rapid.T) {
			before, _, ops := change(t, 100)
			broken.compare(t, before, ops)
		})
	}
	broken.require(t, "grant", "grant deleted", "team", "team deleted", "tool_override", "tool_override deleted", "server")
}

// drawSurroundings writes what [at.Change] leaves out: the host's demands, a guard, an agent
// with a SPIFFE ID, policy that names that ID, and at times an A2A peer in place of the server.
func drawSurroundings(t *rapid.T) (ops []model.Op) {
	const id = "spiffe://example.com/bot"
	objects := []model.Object{
		&model.Host{Name: "acme", URL: "https://acme.example.com", RequireGuard: at.Pick(t, true, false), RequireBoundTokens: at.Pick(t, false, true)},
		&model.Guard{Host: "acme", Name: "g", Tier: at.Pick(t, model.GuardTiers...), URL: "https://guard.example.com", Servers: []string{at.Pick(t, "wiki", "git")}},
		&model.Agent{Host: "acme", Name: at.Pick(t, "bot", "ci"), SPIFFEID: at.Pick(t, "", id, id+"2")},
		&model.Grant{Host: "acme", Server: "git", Name: "by-id", Human: at.Pick(t, "", at.Humans[0]), Agent: id, MaxTrust: at.Pick(t, model.High, model.Low), DenyTools: at.Pick(t, nil, []string{"*"})},
		&model.Invariant{Host: "acme", Name: "by-id", Agents: at.Pick(t, nil, []string{"bot"}, []string{id}), ExceptAgents: at.Pick(t, nil, []string{id}), Effects: []model.Effect{at.Pick(t, model.Effects...)}},
	}
	if at.Pick(t, false, false, true) {
		objects = append(objects, &model.Server{Host: "acme", Name: "git", URL: "https://git.example.com", Protocol: model.A2A},
			&model.ToolOverride{Host: "acme", Server: "git", Tool: model.A2ASend, Effect: at.Pick(t, model.Effects...), Disabled: at.Pick(t, false, true)})
	}
	for _, obj := range objects {
		ops = append(ops, model.Op{Ref: obj.Ref(), Object: obj})
	}
	return ops
}

func TestAWriteOfAnAgentAGuardOrAHostBreaksWhatTheWholeSearchFinds(t *testing.T) {
	broken := tally{}
	rapid.Check(t, func(t *rapid.T) {
		before, _, _ := at.Change(t, 0)
		before, _ = access.Apply(before, drawSurroundings(t)...)
		broken.compare(t, before, drawSurroundings(t))
	})
	// A host or a guard breaks none: invariants are decided before require_guard.
	broken.require(t, "agent", "agent deleted", "grant", "server", "tool_override deleted")
}
