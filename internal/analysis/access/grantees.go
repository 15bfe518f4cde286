package access

import "github.com/mcpgate/terraform-provider-mcpgate/internal/policy"

// Grantees returns, in order, the least subjects of a server's grants, and those
// among them whom an invariant excepts.
func Grantees(snapshot *policy.Snapshot, server policy.Ref) []Who {
	host := snapshot.Host(server.Host())
	var granted, excepted crowd
	for e := range snapshot.List(policy.KindGrant, server) {
		granted.add(grantees(e.Object.(*policy.Grant), host)...)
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
