package signin

import (
	"context"
	"errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// BrowserRef names a browser's sign-in at a host, so that something else can
// last no longer than it does. It is of no use as a cookie.
type BrowserRef struct {
	Host  string `json:"host"`
	Place string `json:"place"`
}

// RefOf names the sign-in of a request that has passed [Service.Require].
func RefOf(r *web.Request) BrowserRef { return BrowserRef{r.Tenant.Name, browserKey(r)} }

// PersonAt returns who is signed in there, with their latest groups. It is nil
// once they have been signed out, or the host no longer recognises them.
func (s *Service) PersonAt(ctx context.Context, snapshot *policy.Snapshot, ref BrowserRef) (*policy.Person, error) {
	var b browser
	err := s.site.Key.Load(ctx, s.site.Store, ref.Place, &b)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	if host := snapshot.Host(ref.Host); err == nil && host != nil && host.Recognises(&b.Person) {
		return &b.Person, nil
	}
	return nil, nil
}
