package policy

import (
	"iter"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// BundlePolicy is a bundle, seen from its host.
type BundlePolicy struct {
	*model.Bundle
	// CreateRevision tells this bundle from an earlier one of the same name.
	CreateRevision uint64
	Tenant         *HostPolicy
}

// Bundle returns a declared bundle.
func (h *HostPolicy) Bundle(name string) (BundlePolicy, bool) {
	if h == nil {
		return BundlePolicy{}, false
	}
	d := h.bundles.get(name)
	return BundlePolicy{d.Object, d.CreateRevision, h}, d.Object != nil
}

// Bundles yields the host's bundles in name order.
func (h *HostPolicy) Bundles() iter.Seq[BundlePolicy] {
	return func(yield func(BundlePolicy) bool) {
		for d := range h.bundles.under("") {
			if !yield(BundlePolicy{d.Object, d.CreateRevision, h}) {
				return
			}
		}
	}
}

// Member returns one of the bundle's servers, if it is declared and speaks MCP.
func (b BundlePolicy) Member(name string) (ServerPolicy, bool) {
	if srv, ok := b.Tenant.Server(name); ok && slices.Contains(b.Servers, name) && srv.Protocol.OrDefault() == model.MCP {
		return srv, true
	}
	return ServerPolicy{}, false
}

// Members returns every [BundlePolicy.Member], in name order.
func (b BundlePolicy) Members() (servers []ServerPolicy) {
	for _, name := range b.ServerNames() {
		if srv, ok := b.Member(name); ok {
			servers = append(servers, srv)
		}
	}
	return servers
}
