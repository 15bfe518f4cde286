package policy

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// TestMain fixes the seed. Pass -rapid.seed=0 for a random one.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "20270101")
	_ = flag.Set("rapid.checks", "300")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

var (
	humans    = []string{"alice@example.com", "bob@example.com"}
	toolNames = []string{"get_a", "get_secret", "create_a", "delete_a", "grant_a"}
	patterns  = append([]string{"*", "get_*", "*_a"}, toolNames...)
	calls     = append([]string{"initialize", "resources/read"}, toolNames...)
)

func pick[T any](t *rapid.T, values ...T) T { return rapid.SampledFrom(values).Draw(t, "pick") }

// subset is nil half of the time, and otherwise may be empty.
func subset[T any](t *rapid.T, values []T) []T {
	if pick(t, true, false) {
		return nil
	}
	return append([]T{}, rapid.SliceOfN(rapid.SampledFrom(values), 0, 3).Draw(t, "subset")...)
}

// drawPolicy returns a host, its server, and what they own.
func drawPolicy(t *rapid.T, host string) []model.Object {
	objects := []model.Object{
		&model.Host{Name: host, URL: "https://" + host + ".example.com"},
		&model.Server{Host: host, Name: "git", URL: "https://git.example.com", Classification: pick(t, model.Cautious, model.Cautious, model.Keywords, model.Declared)},
	}
	for _, team := range []string{"t1", "t2"} {
		objects = append(objects, &model.Team{Host: host, Name: team, Members: subset(t, humans), IDPGroups: subset(t, []string{"eng", "ops"})})
	}
	for _, tool := range toolNames {
		if pick(t, true, false, false) {
			objects = append(objects, &model.ToolOverride{Host: host, Server: "git", Tool: tool,
				Trust: pick(t, "", model.Low, model.High), Effect: pick(t, "", model.Read, model.Write), Disabled: pick(t, false, false, false, true)})
		}
	}
	for i := range rapid.IntRange(1, 6).Draw(t, "grants") {
		g := &model.Grant{
			Host: host, Server: "git", Name: fmt.Sprint("g", i), MaxTrust: pick(t, model.Trusts...),
			Human: pick(t, "", humans[0], humans[1]), Agent: pick(t, "", "", "bot"), Team: pick(t, "", "", "t1", "t2"),
			AllowedEffects: subset(t, model.Effects), AllowTools: subset(t, patterns), DenyTools: subset(t, patterns[1:]),
			ToolTrust: map[string]model.Trust{pick(t, patterns...): pick(t, model.Trusts...)},
			ExpiresAt: pick(t, "", "", "2030-01-01T00:00:00Z", "2020-01-01T00:00:00Z"),
		}
		if g.Human+g.Agent+g.Team == "" {
			g.Team = "t1"
		}
		objects = append(objects, g)
	}
	return objects
}

func drawGrant(t *rapid.T, objects []model.Object) model.Grant {
	return *pick(t, slices.DeleteFunc(slices.Clone(objects), func(o model.Object) bool { return o.Ref().Kind != model.KindGrant })...).(*model.Grant)
}

func everyRequest(trust model.Trust) (requests []*Request) {
	for _, human := range humans {
		for _, agent := range []string{"", "bot"} {
			for _, groups := range [][]string{nil, {"eng"}} {
				for _, what := range calls {
					requests = append(requests, call(Subject{Human: human, Agent: agent, Groups: groups, Trust: trust}, what))
				}
			}
		}
	}
	return requests
}

var requestsAt = map[model.Trust][]*Request{model.Low: everyRequest(model.Low), model.Medium: everyRequest(model.Medium), model.High: everyRequest(model.High)}

func decisions(s *Snapshot, trust model.Trust) (all []Decision) {
	srv, _ := s.Host("acme").Server("git")
	for _, req := range requestsAt[trust] {
		all = append(all, srv.CheckGrants(req))
	}
	return all
}

func TestTighteningNeverAllowsMore(t *testing.T) {
	narrowed := 0
	rapid.Check(t, func(t *rapid.T) {
		objects := drawPolicy(t, "acme")
		before, trust := with(t, new(Snapshot), objects...), pick(t, model.High, model.Medium, model.Low)
		g, lessTrust := drawGrant(t, objects), trust
		switch pick(t, "consent", "max_trust", "effect", "tool", "deny", "tool_trust") {
		case "consent":
			lessTrust = model.LowerTrust(trust, pick(t, model.Trusts...))
		case "max_trust":
			g.MaxTrust = model.LowerTrust(g.MaxTrust, pick(t, model.Trusts...))
		case "effect":
			g.AllowedEffects = shorten(t, g.AllowedEffects, model.Effects)
		case "tool":
			g.AllowTools = shorten(t, g.AllowTools, patterns)
		case "deny":
			g.DenyTools = append(slices.Clone(g.DenyTools), pick(t, patterns...))
		case "tool_trust":
			raised := map[string]model.Trust{}
			for pattern := range g.ToolTrust {
				raised[pattern] = model.High
			}
			g.ToolTrust = raised
		}
		old := decisions(before, trust)
		for i, d := range decisions(with(t, before, &g), lessTrust) {
			if d.Allowed && !old[i].Allowed {
				t.Fatalf("%+v is newly allowed by %+v", requestsAt[trust][i], g)
			} else if old[i].Allowed && !d.Allowed {
				narrowed++
			}
		}
	})
	if narrowed == 0 {
		t.Error("no change took anything away, so the generator shows nothing")
	}
}

// shorten removes an entry from a list, in which nil stands for all.
func shorten[T any](t *rapid.T, list, all []T) []T {
	if list == nil {
		list = all
	}
	if len(list) == 0 {
		return list
	}
	i := rapid.IntRange(0, len(list)-1).Draw(t, "entry")
	return slices.Delete(slices.Clone(list), i, i+1)
}

func TestRemovingAGrantThatDeniesNothingNeverAllowsMore(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		objects := drawPolicy(t, "acme")
		g := drawGrant(t, objects)
		g.DenyTools = nil
		before := with(t, new(Snapshot), append(objects, &g)...)
		old := decisions(before, model.High)
		for i, d := range decisions(before.Without(g.Ref()), model.High) {
			if d.Allowed && !old[i].Allowed || d.Grant == g.Name {
				t.Fatalf("%+v: %+v", requestsAt[model.High][i], d)
			}
		}
	})
}

func TestNeitherOrderNorHistoryMatters(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		objects, trust := drawPolicy(t, "acme"), pick(t, model.Trusts...)
		// Reach the same policy from another one, in another order.
		earlier := drawPolicy(t, "acme")
		first := with(t, new(Snapshot), earlier...)
		untouched := decisions(first, trust)
		s := with(t, first, rapid.Permutation(objects).Draw(t, "order")...)
		for _, old := range earlier {
			if !slices.ContainsFunc(objects, func(o model.Object) bool { return o.Ref() == old.Ref() }) {
				s = s.Without(old.Ref())
			}
		}
		if !slices.Equal(decisions(s, trust), decisions(with(t, new(Snapshot), objects...), trust)) {
			t.Fatal("the decisions differ")
		}
		if !slices.Equal(decisions(first, trust), untouched) {
			t.Fatal("an earlier snapshot has changed")
		}
	})
}

func TestListedExactlyWhenCallable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		srv, _ := with(t, new(Snapshot), drawPolicy(t, "acme")...).Host("acme").Server("git")
		for _, req := range requestsAt[pick(t, model.Trusts...)] {
			if req.Tool != nil && srv.Lists(req) != srv.CheckGrants(req).Allowed {
				t.Fatalf("%+v", req)
			}
		}
	})
}

func TestNothingCrossesHosts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		alone := with(t, new(Snapshot), drawPolicy(t, "acme")...)
		other := pick(t, "acm", "acme2", "acme-b", "zed")
		both := with(t, alone, drawPolicy(t, other)...)
		after := both.Without(model.KindHost.Ref(other))
		for _, s := range []*Snapshot{both, after} {
			if !slices.Equal(decisions(s, model.High), decisions(alone, model.High)) || s.HostFor("ACME.example.com:443").Name != "acme" {
				t.Fatal("another host changed a decision")
			}
		}
		if after.HostFor(other+".example.com") != nil || after.Get(model.KindGrant.Ref(other, "git", "g0")) != nil || after.Get(model.KindGrant.Ref("acme", "git", "g0")) == nil {
			t.Fatal("deleting a host left too much, or too little")
		}
	})
}

func TestMatchAgreesWithARegularExpression(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pattern := rapid.StringMatching(`[ab*?.]{0,6}`).Draw(t, "pattern")
		oracle := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
		for _, name := range rapid.SliceOfN(rapid.StringMatching(`[ab/]{0,5}`), 20, 20).Draw(t, "names") {
			if model.Match(pattern, name) != oracle.MatchString(name) {
				t.Fatalf("Match(%q, %q)", pattern, name)
			}
		}
	})
}
