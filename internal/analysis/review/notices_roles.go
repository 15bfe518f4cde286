package review

import (
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

// reachOfRole is Destructive for a role that can grant or approve a call. Reading
// is the least that counts as a gain.
func reachOfRole(role model.Role) model.Effect {
	if role == model.Viewer {
		return model.Read
	}
	return model.Destructive
}

// reachOfBindings is that of the most powerful planned binding that passes a test.
func (r *Report) reachOfBindings(test func(*model.RoleBinding) bool) (worst model.Effect) {
	for e := range r.after.List(model.KindRoleBinding, model.Ref{}) {
		if b := e.Object.(*model.RoleBinding); test(b) {
			worst = worse(worst, reachOfRole(b.Role))
		}
	}
	return worst
}

// leadsToRole reports whether a way to sign in leads to someone who can do more than read.
func (r *Report) leadsToRole(way model.Object) bool {
	user, _ := way.(*model.User)
	return model.Destructive == r.reachOfBindings(func(b *model.RoleBinding) bool {
		if user == nil {
			return b.Host == way.Ref().Host() && len(b.Humans)+len(b.IDPGroups) > 0
		}
		return b.Host == user.Host && slices.ContainsFunc(b.Humans, func(h string) bool { return model.FoldEmail(h) == model.FoldEmail(user.Email) })
	})
}

func (r *Report) noteAPIKey(c change) {
	was, _ := c.before.(*model.APIKey)
	is, _ := c.after.(*model.APIKey)
	what := "API key " + r.name(c.ref.ID())
	if is == nil {
		r.notice(c, "api_key", "", "%s is removed", what)
		return
	}
	changed := c.fields
	if !is.HasSecret { // the plan sends no secret, so no one learns a new one
		changed = changed.Without(model.Credential)
	}
	var widens model.Effect
	if is.Usable(r.now) && (was == nil || changed.MayGain()) {
		// At least Read: a binding that the reviewer cannot see may name it.
		widens = worse(model.Read, r.reachOfBindings(func(b *model.RoleBinding) bool { return slices.Contains(b.APIKeys, is.Name) }))
	}
	if was == nil {
		r.notice(c, "api_key", widens, "%s is added, until %s", what, r.name(is.ExpiresAt))
	} else {
		state := "it is valid until " + r.name(is.ExpiresAt)
		if is.Disabled {
			state = "it is disabled"
		}
		r.notice(c, "api_key", widens, "%s changes its %s: %s", what, attributeList(c.fields), state)
	}
}

// holders lists those whom the binding b names, and the binding less does not.
func (r *Report) holders(b, less *model.RoleBinding) (all []string) {
	add := func(prefix string, names, others []string, same func(a, b string) bool) {
		for _, name := range names {
			if !slices.ContainsFunc(others, func(other string) bool { return same(name, other) }) {
				all = append(all, prefix+r.name(name))
			}
		}
	}
	equal := func(a, b string) bool { return a == b }
	add("API key ", b.APIKeys, less.APIKeys, equal)
	add("the jobs of issuer ", b.TrustedIssuers, less.TrustedIssuers, equal)
	add("", b.Humans, less.Humans, func(a, b string) bool { return model.FoldEmail(a) == model.FoldEmail(b) })
	add("group ", b.IDPGroups, less.IDPGroups, equal)
	return all
}

func (r *Report) role(b *model.RoleBinding) string {
	switch {
	case b.Host == "":
		return string(b.Role) + " everywhere"
	case b.Team != "":
		return string(b.Role) + " of team " + r.name(b.Host+"/"+b.Team)
	}
	return string(b.Role) + " on " + r.name(strings.TrimSuffix(b.Host+"/"+b.Server, "/"))
}

// bindingNotices are the fields that [Report.noteBinding] judges.
var bindingNotices = []string{"role", "host", "server", "team", "api_keys", "trusted_issuers", "humans", "idp_groups"}

// noteBinding reports who is given a role, and from whom one is taken.
func (r *Report) noteBinding(c change) {
	was, _ := c.before.(*model.RoleBinding)
	is, _ := c.after.(*model.RoleBinding)
	tell := func(b, other *model.RoleBinding, verb string, widens model.Effect) {
		less := new(model.RoleBinding)
		if other != nil && rbac.Includes(other, b) && rbac.Includes(b, other) {
			less = other
		}
		if who := r.holders(b, less); len(who) > 0 {
			r.Notices = append(r.Notices, Note{Kind: "role_binding", Host: b.Host, Server: b.Server, Widens: widens,
				Message: r.title(c.ref) + " " + verb + " " + access.Few(who, 10) + " " + r.role(b)})
		}
	}
	if is != nil {
		widens := reachOfRole(is.Role)
		if was != nil && rbac.Includes(was, is) && len(r.holders(is, was)) == 0 {
			widens = ""
		}
		tell(is, was, "makes", widens)
	}
	if was != nil {
		tell(was, is, "no longer makes", "")
	}
}

func (r *Report) noteOwnerTeam(c change) {
	var old string
	if was, ok := c.before.(*model.Server); ok {
		old = was.OwnerTeam
	}
	switch is, _ := c.after.(*model.Server); {
	case is == nil || is.OwnerTeam == old:
	case is.OwnerTeam == "":
		r.notice(c, "owner_team", "", "server %s is no longer managed by the owners of team %s", r.name(c.ref.ID()), r.name(old))
	default:
		r.notice(c, "owner_team", model.Destructive, "the owners of team %s can now change the grants and overrides of server %s", r.name(is.OwnerTeam), r.name(c.ref.ID()))
	}
}
