package review

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func TestRolesInADiff(t *testing.T) {
	bind := func(role policy.Role, host string, keys ...string) objects {
		return objects{&policy.RoleBinding{Name: "b", Role: role, Host: host, APIKeys: keys}}
	}
	key := func(year string, k policy.APIKey) objects {
		k.Name, k.ExpiresAt = "ci", year+"-01-01T00:00:00Z"
		return objects{&k}
	}
	owned := func(team string) objects {
		s := server("git")
		s.OwnerTeam = team
		return objects{s}
	}
	var (
		admin, viewer = bind(policy.HostAdmin, "acme", "ci"), bind(policy.Viewer, "acme", "ci")
		plain, off    = key("2098", policy.APIKey{}), key("2098", policy.APIKey{Disabled: true})
		person        = objects{&policy.RoleBinding{Name: "b", Role: policy.Approver, Host: "acme", Humans: []string{"Al@example.com"}}}
	)
	for name, c := range map[string]struct {
		both, was, is objects
		widest        policy.Effect
		want          string
	}{
		"a viewer is added":      {nil, nil, viewer, policy.Read, "role binding b makes API key ci viewer on acme"},
		"a role rises":           {nil, viewer, admin, policy.Destructive, "makes API key ci host_admin on acme"},
		"a role falls":           {nil, admin, viewer, "", "no longer makes API key ci host_admin on acme"},
		"a scope grows":          {nil, viewer, bind(policy.Viewer, "", "ci"), policy.Read, "viewer everywhere"},
		"a holder joins":         {nil, admin, bind(policy.HostAdmin, "acme", "ci", "new"), policy.Destructive, "makes API key new host_admin"},
		"one joins a lower role": {nil, admin, bind(policy.Viewer, "acme", "new"), policy.Read, "makes API key new viewer"},
		"a holder leaves":        {nil, bind(policy.HostAdmin, "acme", "ci", "old"), admin, "", "no longer makes API key old host_admin"},
		"a binding is removed":   {nil, person, nil, "", "no longer makes Al@example.com approver"},
		"a bound key is added":   {admin, nil, plain, policy.Destructive, "API key ci is added"},
		"a key is extended":      {viewer, plain, key("2099", policy.APIKey{}), policy.Read, "valid until 2099"},
		"a key is shortened":     {admin, plain, key("2097", policy.APIKey{}), "", "changes its expires_at"},
		"a key is enabled":       {admin, off, plain, policy.Destructive, "changes its disabled"},
		"a key is disabled":      {admin, plain, off, "", "it is disabled"},
		"a key gets a secret":    {admin, plain, key("2098", policy.APIKey{HasSecret: true}), policy.Destructive, "changes its has_secret"},
		"a key is removed":       {admin, plain, nil, "", "API key ci is removed"},
		"a server changes hands": {nil, owned("a"), owned("b"), policy.Destructive, "the owners of team b can now change"},
		"a server is disowned":   {nil, owned("a"), owned(""), "", "no longer managed by the owners of team a"},
		"a holder gets a login":  {person, nil, objects{&policy.User{Host: "acme", Email: "al@example.com"}}, policy.Destructive, "is added"},
	} {
		r := reviewOf(t, append(c.was, c.both...), append(c.is, c.both...), knownTools)
		if got := render(t, r)["json"]; r.Widest() != c.widest || !strings.Contains(got, c.want) || len(r.Undetermined) > 0 {
			t.Errorf("%s: widest %q, want %q and %q in %s", name, r.Widest(), c.widest, c.want, got)
		}
	}
}
