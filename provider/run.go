package provider

import (
	"sync"

	"github.com/hashicorp/terraform-plugin-framework/diag"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminclient"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// run is what the resources of one provider block share during one plan or one
// apply. Terraform configures the provider afresh for each, and plans every
// change again just before it applies it.
type run struct {
	// client is nil while the provider's settings are unknown.
	client *adminclient.Client

	mu      sync.Mutex
	pending map[policy.Ref]change
	shown   map[shownWarning]bool
}

// change is a write that is planned and not yet made. The objects hold no
// secrets, and attributes that are unknown are left out.
type change struct {
	// before is nil if the object is to be created.
	before, after policy.Object
}

func newRun() *run {
	return &run{pending: map[policy.Ref]change{}, shown: map[shownWarning]bool{}}
}

// connected reports whether the daemon can be called, and adds an error if not.
func (r *run) connected(diags *diag.Diagnostics) bool {
	if r.client == nil {
		diags.AddError("The mcpgate provider's settings are not known yet",
			"The provider block depends on a value that is known only after apply, so the daemon cannot be asked. "+
				"Apply the source of that value first with -target or, on a data source, name it in depends_on.")
	}
	return r.client != nil
}

// expect records a planned write. Terraform plans an object before those that
// refer to it, so they can allow for what the daemon has not been told yet.
func (r *run) expect(c change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pending[c.after.Ref()] = c
}

// settle records that the planned write of an object is over.
func (r *run) settle(ref policy.Ref) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.pending, ref)
}

func (r *run) pendingChange(ref policy.Ref) (change, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c, ok := r.pending[ref]
	return c, ok
}

// willCreate reports whether this run has yet to create an object.
func (r *run) willCreate(ref policy.Ref) bool {
	c, ok := r.pendingChange(ref)
	return ok && c.before == nil
}

// willMove reports whether this run has yet to give a server a new URL.
func (r *run) willMove(host, server string) bool {
	c, ok := r.pendingChange(policy.KindServer.Ref(host, server))
	return ok && c.before != nil && c.before.(*policy.Server).URL != c.after.(*policy.Server).URL
}
