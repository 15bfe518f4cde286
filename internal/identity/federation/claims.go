package federation

import (
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// At returns a claim. A name that is no claim itself is read as a path, such as
// Keycloak's "realm_access.roles" or Kubernetes's "kubernetes.io.namespace".
func At(claims map[string]any, name string) any {
	if value, ok := claims[name]; ok {
		return value
	}
	for i, c := range name {
		if inner, ok := claims[name[:i]].(map[string]any); c == '.' && ok {
			return At(inner, name[i+1:])
		}
	}
	return nil
}

// Groups reads a claim that is one string, or a list of them, as a sorted set. A
// part of someone's groups will not do: a missing one may be what denies them a tool.
func Groups(claims map[string]any, name string) (groups []string, whole bool) {
	for _, item := range Items(At(claims, name)) {
		if s, ok := item.(string); ok && s != "" && len(s) <= model.MaxTextLength {
			groups = append(groups, s)
		}
	}
	slices.Sort(groups)
	groups = slices.Compact(groups)
	overflowed := At(claims, "_claim_names."+name) != nil && groups == nil
	return groups, !overflowed && len(groups) <= model.MaxListEntries
}

// Items returns a list's elements, or any other value alone.
func Items(claim any) []any {
	if list, ok := claim.([]any); ok {
		return list
	}
	return []any{claim}
}
