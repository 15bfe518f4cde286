package review

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// These changes alter no decision on a known tool today.
func TestGainsThatNoRowShows(t *testing.T) {
	const bob, soon, far = "bob@example.com", "2030-01-01T00:00:00Z", "2031-01-01T00:00:00Z"
	toBob := func(name string, trust model.Trust, when string, denies ...string) *model.Grant {
		return grant("git", name, trust, model.Grant{Human: bob, ExpiresAt: when, DenyTools: denies})
	}
	pinned := func(names ...string) *model.Server {
		s := server("git")
		s.PinnedTools = map[string]string{}
		for _, tool := range gitTools {
			s.PinnedTools[tool.Name] = tool.Digest
		}
		for _, name := range names {
			s.PinnedTools[name] = fmt.Sprintf("sha256:%064d", 1)
		}
		return s
	}
	git, high, low := server("git"), toBob("high", model.High, ""), toBob("low", model.Low, "")
	cheap := &model.ToolOverride{Host: "acme", Server: "git", Tool: "delete_repo", Trust: model.Low}
	dynamic := &model.DynamicMCP{Host: "acme", Enabled: true, MaxTrust: model.Medium, Teams: []string{"eng"}}
	idp := &model.IdentityProvider{Host: "acme", Name: "corp", Issuer: "https://idp.example.com", ClientID: "id"}
	user := func(email string) *model.User { return &model.User{Host: "acme", Email: email} }
	for name, c := range map[string]struct {
		both, was, is objects
		widest        model.Effect
		want          string
	}{
		"a lasting grant replaces one that expires": {objects{git}, objects{toBob("temp", model.High, soon)}, objects{high},
			model.Destructive, "from 2030-01-01T00:00:00Z, bob@example.com can call delete_repo and 2 other destructive tools"},
		"a team outlasts a grant": {objects{git, toBob("temp", model.Low, soon), grant("git", "eng", model.Low, model.Grant{Team: "eng"})},
			objects{team("eng", "al")}, objects{team("eng", "al", "bob")}, model.Read, "bob@example.com can call get_issue"},
		"a deny that expires replaces a lasting one": {objects{git, high}, objects{toBob("a", model.Low, "", "delete_tag")}, objects{toBob("b", model.Low, soon, "delete_tag")},
			model.Destructive, "can call delete_tag (destructive)"},
		"a gain between two expiries": {objects{git, cheap}, objects{toBob("g", model.Low, soon)}, objects{toBob("g", model.Low, far)},
			model.Destructive, "can call delete_repo"},
		"an expiring grant is renamed": {objects{git}, objects{toBob("a", model.High, soon)}, objects{toBob("b", model.High, soon)}, "", "No change"},
		"a grant ends sooner":          {objects{git}, objects{high}, objects{toBob("high", model.High, soon)}, "", "the expiry of"},
		"a team that may bring servers grows": {objects{dynamic}, objects{team("eng", "al")}, objects{team("eng", "al", "bob")},
			model.Write, "bob@example.com may now bring their own server"},
		"a removed server can be brought":  {objects{dynamic}, objects{git}, nil, model.Write, "dynamic MCP"},
		"a pin for what is not offered":    {objects{high}, objects{pinned()}, objects{pinned("drop_all")}, model.Destructive, "drop_all"},
		"no more pins":                     {objects{high}, objects{pinned()}, objects{git}, model.Destructive, "no longer pinned"},
		"a provider vouches for anyone":    {objects{git, high}, nil, objects{idp}, model.Destructive, "is added"},
		"a provider where all only read":   {objects{git, low}, nil, objects{idp}, model.Read, "is added"},
		"a password for one who destroys":  {objects{git, high}, nil, objects{user("Bob@example.com")}, model.Destructive, "is added"},
		"a password for someone who can't": {objects{git, high}, nil, objects{user("al@example.com")}, model.Read, "is added"},
	} {
		r := reviewOf(t, slices.Concat(c.both, c.was), slices.Concat(c.both, c.is), knownTools)
		if got := render(t, r)["txt"]; r.Widest() != c.widest || !strings.Contains(got, c.want) || r.Empty() != (c.want == "No change") {
			t.Errorf("%s: want %q and %q, got %q and %s", name, c.widest, c.want, r.Widest(), got)
		}
	}
}
