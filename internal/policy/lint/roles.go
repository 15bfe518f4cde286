package lint

import (
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// lintBinding warns of names that nothing has. The Value of each warning is the missing object's ID.
func lintBinding(s *policy.Snapshot, b *model.RoleBinding) (ps model.Problems) {
	want := func(code, field string, ref model.Ref) bool {
		if s.Get(ref) != nil {
			return true
		}
		ps.WarnMissing(code, field, ref.ID(), "there is no %s, and the binding will hold for whichever is given that name. Refer to the name attribute of an mcpgate_%s.", ref, ref.Kind.Name)
		return false
	}
	if b.Host != "" && want(WarnNoSuchHost, "host", model.KindHost.Ref(b.Host)) {
		if b.Server != "" {
			want(WarnNoSuchServer, "server", model.KindServer.Ref(b.Host, b.Server))
		}
		if b.Team != "" {
			want(WarnNoSuchTeam, "team", model.KindTeam.Ref(b.Host, b.Team))
		}
	}
	for _, key := range b.APIKeys {
		want(WarnNoSuchAPIKey, "api_keys", model.KindAPIKey.Ref(key))
	}
	for _, id := range b.TrustedIssuers {
		switch issuer := s.IssuerWithID(id); {
		case issuer == nil:
			ps.WarnMissing(WarnNoSuchIssuer, "trusted_issuers", id, "there is no trusted_issuer %q, and the binding will hold for whichever a platform admin declares with that id. Refer to the id attribute of an mcpgate_trusted_issuer.", id)
		case issuer.Use != model.ForAdmins:
			ps.Warn(WarnNoEffect, "trusted_issuers", `trusted_issuer %q is for %s, so its tokens get no role. Declare one with use = "admins".`, id, issuer.Use)
		}
	}
	if len(b.APIKeys)+len(b.TrustedIssuers)+len(b.Humans)+len(b.IDPGroups) == 0 {
		ps.Warn(WarnNoEffect, "name", "the binding has no api_keys, trusted_issuers, humans or idp_groups, so it gives its role to no one.")
	}
	return ps
}
