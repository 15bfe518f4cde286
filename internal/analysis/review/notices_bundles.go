package review

import (
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// noteBundle reports no gain: a bundle allows nothing that its servers' grants do not.
func (r *Report) noteBundle(c change) {
	was, _ := c.before.(*model.Bundle)
	is, _ := c.after.(*model.Bundle)
	note := func(format string, servers []string) {
		if len(servers) > 0 {
			r.notice(c, "bundle", "", format, r.title(c.ref), r.name(strings.Join(servers, ", ")))
		}
	}
	if is == nil {
		r.notice(c, "bundle", "", "%s is removed, and its sessions end", r.title(c.ref))
		return
	}
	if was == nil {
		note("%s is added, with %s", is.ServerNames())
		return
	}
	note("%s offers %s too, in new sessions only", without(is.ServerNames(), was.Servers))
	note("%s no longer offers %s, which its sessions lose for good", without(was.ServerNames(), is.Servers))
	note("%s renames the tools and prompts of %s", slices.DeleteFunc(is.ServerNames(), func(server string) bool {
		return !slices.Contains(was.Servers, server) || was.Prefix(server) == is.Prefix(server)
	}))
	if is.Disabled && !was.Disabled {
		r.notice(c, "bundle", "", "%s is disabled, and refuses every call", r.title(c.ref))
	} else if was.Disabled && !is.Disabled {
		r.notice(c, "bundle", "", "%s is enabled, and its old sessions work again", r.title(c.ref))
	}
}
