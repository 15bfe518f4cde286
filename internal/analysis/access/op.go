package access

import (
	"cmp"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Op is one write to the admin API.
type Op struct {
	Ref policy.Ref
	// Object is nil for a deletion.
	Object policy.Object
}

// Apply returns the policy after the writes, in an order in which they can all
// succeed: deletions first, then owners before what they own. It also returns
// those that would still fail.
func Apply(snapshot *policy.Snapshot, ops ...Op) (_ *policy.Snapshot, failed []Op) {
	phase := func(op Op) int {
		if op.Object == nil {
			return -1
		}
		return slices.Index(policy.Kinds, op.Ref.Kind)
	}
	b := snapshot.Edit()
	for _, op := range slices.SortedStableFunc(slices.Values(ops), func(a, b Op) int { return cmp.Compare(phase(a), phase(b)) }) {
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
func Reached(ref policy.Ref, snapshots ...*policy.Snapshot) []policy.Ref {
	if ref.Server() != "" {
		return []policy.Ref{policy.KindServer.Ref(ref.Host(), ref.Server())}
	}
	return slices.DeleteFunc(Servers(snapshots...), func(server policy.Ref) bool { return server.Host() != ref.Host() })
}
