package review

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// These changes alter no decision on a known tool today.
func TestGainsThatNoRowShows(t *testing.T) {
	const bob, soon, far = "bob@example.com", "2030-01-01T00:00:00Z", "2031-01-01T00:00:00Z"
	toBob := func(name string, trust policy.Trust, when string, denies ...string) *policy.Grant {
		return grant("git", name, trust, policy.Grant{Human: bob, ExpiresAt: when, DenyTools: denies})
	}
	pinned := func(names ...string) *policy.Server {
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
	git, high, low := server("git"), toBob("high", policy.High, ""), toBob("low", policy.Low, "")
	cheap := &policy.ToolOverride{Host: "acme", Server: "git", Tool: "delete_repo", Trust: policy.Low}
	dynamic := &policy.DynamicMCP{Host: "acme", Enabled: true, MaxTrust: policy.Medium, Teams: []string{"eng"}}
	idp := &policy.IdentityProvider{Host: "acme", Name: "corp", Issuer: "https://idp.example.com", ClientID: "id"}
	user := func(email string) *policy.User { return &policy.User{Host: "acme", Email: email} }
	for name, c := range map[string]struct {
		both, was, is objects
		widest        policy.Effect
		want          string
	}{
		"a lasting grant replaces one that expires": {objects{git}, objects{toBob("temp", policy.High, soon)}, objects{high},
			policy.Destructive, "from 2030-01-01T00:00:00Z, bob@example.com can call delete_repo and 2 other destructive tools"},
		"a team outlasts a grant": {objects{git, toBob("temp", policy.Low, soon), grant("git", "eng", policy.Low, policy.Grant{Team: "eng"})},
			objects{team("eng", "al")}, objects{team("eng", "al", "bob")}, policy.Read, "bob@example.com can call get_issue"},
		"a deny that expires replaces a lasting one": {objects{git, high}, objects{toBob("a", policy.Low, "", "delete_tag")}, objects{toBob("b", policy.Low, soon, "delete_tag")},
			policy.Destructive, "can call delete_tag (destructive)"},
		"a gain between two expiries": {objects{git, cheap}, objects{toBob("g", policy.Low, soon)}, objects{toBob("g", policy.Low, far)},
			policy.Destructive, "can call delete_repo"},
		"an expiring grant is renamed": {objects{git}, objects{toBob("a", policy.High, soon)}, objects{toBob("b", policy.High, soon)}, "", "No change"},
		"a grant ends sooner":          {objects{git}, objects{high}, objects{toBob("high", policy.High, soon)}, "", "the expiry of"},
		"a team that may bring servers grows": {objects{dynamic}, objects{team("eng", "al")}, objects{team("eng", "al", "bob")},
			policy.Write, "bob@example.com may now bring their own server"},
		"a removed server can be brought":  {objects{dynamic}, objects{git}, nil, policy.Write, "dynamic MCP"},
		"a pin for what is not offered":    {objects{high}, objects{pinned()}, objects{pinned("drop_all")}, policy.Destructive, "drop_all"},
		"no more pins":                     {objects{high}, objects{pinned()}, objects{git}, policy.Destructive, "no longer pinned"},
		"a provider vouches for anyone":    {objects{git, high}, nil, objects{idp}, policy.Destructive, "is added"},
		"a provider where all only read":   {objects{git, low}, nil, objects{idp}, policy.Read, "is added"},
		"a password for one who destroys":  {objects{git, high}, nil, objects{user("Bob@example.com")}, policy.Destructive, "is added"},
		"a password for someone who can't": {objects{git, high}, nil, objects{user("al@example.com")}, policy.Read, "is added"},
	} {
		r := reviewOf(t, slices.Concat(c.both, c.was), slices.Concat(c.both, c.is), knownTools)
		if got := render(t, r)["txt"]; r.Widest() != c.widest || !strings.Contains(got, c.want) || r.Empty() != (c.want == "No change") {
			t.Errorf("%s: want %q and %q, got %q and %s", name, c.widest, c.want, r.Widest(), got)
		}
	}
}
