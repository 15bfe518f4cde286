package access_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/access"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func TestAWriteBreaksTheInvariantsThatTheWholeSearchFinds(t *testing.T) {
	broken := map[string]int{}
	names := func(found []access.Violation) (names []string) {
		for _, v := range found {
			names = append(names, v.Invariant.Name)
		}
		return names
	}
	for _, change := range []func(*rapid.T, int) (_, _ *policy.Snapshot, _ []access.Op){at.Change, at.ChangeWithItems} {
		rapid.Check(t, func(t *rapid.T) {
			before, _, ops := change(t, 100)
			for e := range before.All() {
				ops = append(ops, access.Op{Ref: e.Object.Ref()})
			}
			tools := at.Pick(t, at.Catalogue, at.Catalogue, func(policy.Ref) []*policy.Tool { return nil })
			for _, op := range ops {
				after, _ := access.Apply(before, op)
				want := access.Violations(before, after, servers, tools, at.Now)
				if got := access.ViolationsOfWrite(before, after, op.Ref, tools, at.Now); !slices.Equal(names(got), names(want)) {
					t.Fatalf("%s = %+v: found %v, want %v", op.Ref, op.Object, got, want)
				}
				broken[op.Ref.Kind.Name+map[bool]string{true: " deleted"}[op.Object == nil]] += len(want)
			}
		})
	}
	for _, write := range []string{"grant", "grant deleted", "team", "team deleted", "tool_override", "tool_override deleted", "server"} {
		if broken[write] == 0 {
			t.Errorf("the generator broke no invariant by a write like %q: %v", write, broken)
		}
	}
}
