package catalog

import (
	"errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// When a pinned tool changes or goes, its pinned definition is kept, so that a
// reviewer can be shown the old text beside the new.

func supersededPrefix(srv policy.ServerPolicy) string {
	return store.StateKey(srv.Ref().Path(), "pinned/")
}

func keepSuperseded(tx store.Tx, srv policy.ServerPolicy, old, next *toolSet) (err error) {
	for name, it := range old.items() {
		if now := next.get(name); srv.PinnedTools[name] == it.tool.Digest && (now == nil || now.Digest != it.tool.Digest) {
			err = errors.Join(err, store.Put(tx, supersededPrefix(srv)+store.Digest(name), it.tool.Definition, store.Forever))
		}
	}
	return err
}

// Superseded returns the pinned definitions that the server has since replaced.
func (c *Catalog) Superseded(srv policy.ServerPolicy) (pinned []classify.Definition) {
	err := c.store.View(c.alive, func(r store.Reader) error {
		return store.Each(r, supersededPrefix(srv), func(_ string, def classify.Definition) error {
			if srv.PinnedTools[def.Name] == def.Digest {
				pinned = append(pinned, def)
			}
			return nil
		})
	})
	if err != nil {
		c.log.Error("cannot read the pinned definitions", "host", srv.Host, "server", srv.Name, "error", err)
	}
	return pinned
}
