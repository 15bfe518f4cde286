package review

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestRolesInADiff(t *testing.T) {
	bind := func(role model.Role, host string, keys ...string) objects {
		return objects{&model.RoleBinding{Name: "b", Role: role, Host: host, APIKeys: keys}}
	}
	key := func(year string, k model.APIKey) objects {
		k.Name, k.ExpiresAt = "ci", year+"-01-01T00:00:00Z"
		return objects{&k}
	}
	owned := func(team string) objects {
		s := server("git")
		s.OwnerTeam = team
		return objects{s}
	}
	var (
		admin, viewer = bind(model.HostAdmin, "acme", "ci"), bind(model.Viewer, "acme", "ci")
		plain, off    = key("2098", model.APIKey{}), key("2098", model.APIKey{Disabled: true})
		person        = objects{&model.RoleBinding{Name: "b", Role: model.Approver, Host: "acme", Humans: []string{"Al@example.com"}}}
	)
	for name, c := range map[string]struct {
		both, was, is objects
		widest        model.Effect
		want          string
	}{
		"a viewer is added":      {nil, nil, viewer, model.Read, "role binding b makes API key ci viewer on acme"},
		"a role rises":           {nil, viewer, admin, model.Destructive, "makes API key ci host_admin on acme"},
		"a role falls":           {nil, admin, viewer, "", "no longer makes API key ci host_admin on acme"},
		"a scope grows":          {nil, viewer, bind(model.Viewer, "", "ci"), model.Read, "viewer everywhere"},
		"a holder joins":         {nil, admin, bind(model.HostAdmin, "acme", "ci", "new"), model.Destructive, "makes API key new host_admin"},
		"one joins a lower role": {nil, admin, bind(model.Viewer, "acme", "new"), model.Read, "makes API key new viewer"},
		"a holder leaves":        {nil, bind(model.HostAdmin, "acme", "ci", "old"), admin, "", "no longer makes API key old host_admin"},
		"a binding is removed":   {nil, person, nil, "", "no longer makes Al@example.com approver"},
		"a bound key is added":   {admin, nil, plain, model.Destructive, "API key ci is added"},
		"a key is extended":      {viewer, plain, key("2099", model.APIKey{}), model.Read, "valid until 2099"},
		"a key is shortened":     {admin, plain, key("2097", model.APIKey{}), "", "changes its expires_at"},
		"a key is enabled":       {admin, off, plain, model.Destructive, "changes its disabled"},
		"a key is disabled":      {admin, plain, off, "", "it is disabled"},
		"a key gets a secret":    {admin, plain, key("2098", model.APIKey{HasSecret: true}), model.Destructive, "changes its has_secret"},
		"a key is removed":       {admin, plain, nil, "", "API key ci is removed"},
		"a server changes hands": {nil, owned("a"), owned("b"), model.Destructive, "the owners of team b can now change"},
		"a server is disowned":   {nil, owned("a"), owned(""), "", "no longer managed by the owners of team a"},
		"a holder gets a login":  {person, nil, objects{&model.User{Host: "acme", Email: "al@example.com"}}, model.Destructive, "is added"},
	} {
		r := reviewOf(t, append(c.was, c.both...), append(c.is, c.both...), knownTools)
		if got := render(t, r)["json"]; r.Widest() != c.widest || !strings.Contains(got, c.want) || len(r.Undetermined) > 0 {
			t.Errorf("%s: widest %q, want %q and %q in %s", name, r.Widest(), c.widest, c.want, got)
		}
	}
}
