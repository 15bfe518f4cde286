package access

import (
	"cmp"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Apply returns the policy after the writes, in an order in which they can all
// succeed: deletions first, then owners before what they own. It also returns
// those that would still fail.
func Apply(snapshot *policy.Snapshot, ops ...model.Op) (_ *policy.Snapshot, failed []model.Op) {
	phase := func(op model.Op) int {
		if op.Object == nil {
			return -1
		}
		return slices.Index(model.Kinds, op.Ref.Kind)
	}
	b := snapshot.Edit()
	for _, op := range slices.SortedStableFunc(slices.Values(ops), func(a, b model.Op) int { return cmp.Compare(phase(a), phase(b)) }) {
		if op.Object == nil {
			b.Delete(op.Ref)
		} else if e := b.Get(op.Ref); e != nil && same(e.Object, op.Object) {
			continue
		} else if b.Put(policy.Entry{Object: op.Object}) != nil {
			failed = append(failed, op)
		}
	}
	return b.Snapshot(), failed
}

// Reached lists the servers whose access a write to ref can change.
func Reached(ref model.Ref, snapshots ...*policy.Snapshot) []model.Ref {
	if ref.Server() != "" {
		return []model.Ref{model.KindServer.Ref(ref.Host(), ref.Server())}
	}
	return slices.DeleteFunc(Servers(snapshots...), func(server model.Ref) bool { return server.Host() != ref.Host() })
}
