package model

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Role is a part in administering the gateway. No role lets anyone call a tool.
type Role string

// The roles.
const (
	PlatformAdmin Role = "platform_admin"
	HostAdmin     Role = "host_admin"
	TeamOwner     Role = "team_owner"
	ServerOwner   Role = "server_owner"
	Approver      Role = "approver"
	Viewer        Role = "viewer"
)

// Roles lists the roles.
var Roles = []Role{PlatformAdmin, HostAdmin, TeamOwner, ServerOwner, Approver, Viewer}

// RoleBinding gives a role to API keys, and to people in the console.
type RoleBinding struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// Host, Server and Team say where the role holds. With none, that is everywhere.
	Host   string `json:"host,omitzero"`
	Server string `json:"server,omitzero"`
	Team   string `json:"team,omitzero"`

	APIKeys []string `json:"api_keys,omitzero"`
	// TrustedIssuers are IDs, HOST/NAME, of issuers whose use is [ForAdmins].
	TrustedIssuers []string `json:"trusted_issuers,omitzero"`
	// Humans and IDPGroups are people as Host signs them in.
	Humans    []string `json:"humans,omitzero"`
	IDPGroups []string `json:"idp_groups,omitzero"`
}

// KindRoleBinding describes [RoleBinding].
var KindRoleBinding = newKind(Kind{Name: "role_binding", Segment: "role-bindings", Param: "role_binding"},
	field("name", PartOfID, func(b *RoleBinding) *string { return &b.Name }),
	field("role", MayWiden, func(b *RoleBinding) *Role { return &b.Role }),
	field("host", MayWiden, func(b *RoleBinding) *string { return &b.Host }),
	field("server", MayWiden, func(b *RoleBinding) *string { return &b.Server }),
	field("team", MayWiden, func(b *RoleBinding) *string { return &b.Team }),
	field("api_keys", MayWiden, func(b *RoleBinding) *[]string { return &b.APIKeys }),
	field("trusted_issuers", MayWiden, func(b *RoleBinding) *[]string { return &b.TrustedIssuers }),
	field("humans", MayWiden, func(b *RoleBinding) *[]string { return &b.Humans }),
	field("idp_groups", MayWiden, func(b *RoleBinding) *[]string { return &b.IDPGroups }),
)

// Ref implements [Object].
func (b *RoleBinding) Ref() Ref { return KindRoleBinding.Ref(b.Name) }

// Validate implements [Object].
func (b *RoleBinding) Validate() (ps Problems) {
	ps.Check("name", CheckName(b.Name))
	ps.Check("role", OneOf(Roles)(b.Role))
	for _, scope := range []struct {
		field, value       string
		required, optional []Role
	}{
		{"host", b.Host, []Role{HostAdmin, TeamOwner, ServerOwner}, []Role{Approver, Viewer}},
		{"server", b.Server, []Role{ServerOwner}, []Role{Approver}},
		{"team", b.Team, []Role{TeamOwner}, nil},
	} {
		switch required := slices.Contains(scope.required, b.Role); {
		case !slices.Contains(Roles, b.Role):
		case scope.value == "" && required:
			ps.Check(scope.field, fmt.Errorf("a %s has a %s: set it", b.Role, scope.field), "role")
		case scope.value != "" && !required && !slices.Contains(scope.optional, b.Role):
			ps.Check(scope.field, fmt.Errorf("a %s is not limited to a %s: remove it, or choose another role", b.Role, scope.field), "role")
		}
		ps.Check(scope.field, optional(scope.value, CheckName))
	}
	if b.Server != "" && b.Host == "" {
		ps.Check("server", errors.New("a server belongs to a host: set host too"), "host")
	}
	CheckEach(&ps, "api_keys", b.APIKeys, MaxListEntries, CheckName)
	CheckEach(&ps, "trusted_issuers", b.TrustedIssuers, MaxListEntries, func(id string) error {
		host, name, _ := strings.Cut(id, "/")
		if CheckName(host) != nil || CheckName(name) != nil {
			return fmt.Errorf("%.130q is not the id of an mcpgate_trusted_issuer: write HOST/NAME", id)
		}
		return nil
	})
	CheckEach(&ps, "humans", b.Humans, MaxListEntries, CheckEmail)
	CheckEach(&ps, "idp_groups", b.IDPGroups, MaxListEntries, CheckGroup)
	if b.Host == "" && len(b.Humans)+len(b.IDPGroups) > 0 {
		// Otherwise a host's administrator could sign in as them, and reach beyond the host.
		ps.Check("host", errors.New("people sign in at a host, and hold roles only there: set host, or bind an API key"), "humans", "idp_groups")
	}
	return ps
}
