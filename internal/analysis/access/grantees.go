package access

import (
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Grantees returns, in order, the least subjects of a server's grants, and those
// among them whom an invariant excepts.
func Grantees(snapshot *policy.Snapshot, server model.Ref) []Who {
	host := snapshot.Host(server.Host())
	var granted, excepted classSet
	for e := range snapshot.List(model.KindGrant, server) {
		granted.add(grantees(e.Object.(*model.Grant), host)...)
	}
	for _, v := range host.Invariants() {
		if v.Covers(server.Server()) {
			excepted.add(exempt(v, host)...)
		}
	}
	named := len(granted.all)
	for i := 0; i < named && len(granted.all) < named+maxJoins; i++ {
		granted.add(excepted.joins(granted.all[i])...)
	}
	return granted.sorted()
}
