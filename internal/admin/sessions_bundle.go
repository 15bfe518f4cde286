package admin

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/lint"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

// CanOn reports whether an administrator has an ability on a session. A bundle's
// as a whole is the host's; an owner has only its part for their server.
func CanOn(by rbac.Authority, ability rbac.Ability, s *session.Session) bool {
	if s.IsBundle() {
		return by.Can(ability, s.Host, "")
	}
	return by.Can(ability, s.Host, s.Server)
}

// joinBundle gives a new session every server that a bundle has now.
func joinBundle(s *session.Session, b policy.BundlePolicy) error {
	s.Join(b, b.Members())
	if len(s.Members) == 0 {
		return failure(adminapi.Invalid, "none of the servers of bundle %q is a declared MCP server: declare one with mcpgate_server, and apply", b.Name)
	}
	s.LimitMembers(b.Tenant)
	return nil
}

func bundleWarnings(s *session.Session, b policy.BundlePolicy) (warnings model.Problems) {
	if b.Disabled {
		return model.Problems{{Code: lint.WarnNoEffect, Field: "server", Message: "every call with this token would be refused now: the bundle is disabled."}}
	}
	if !slices.ContainsFunc(b.Members(), func(srv policy.ServerPolicy) bool { return srv.Ceiling(new(s.Subject()), time.Now()) != "" }) {
		warnings = append(warnings, model.Problem{Code: lint.WarnNoEffect, Field: "human", Message: "every call with this token would be refused now: no grant gives access to any server of the bundle."})
	}
	for _, name := range s.Scope {
		if _, _, ok := b.Split(name); !ok {
			warnings = append(warnings, model.Problem{Code: lint.WarnNoSuchTool, Field: "tools", Message: fmt.Sprintf("the bundle has no tool %q; its scope takes names with their prefix.", name)})
		}
	}
	return warnings
}
