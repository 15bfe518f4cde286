package review

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/tfplan"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var update = flag.Bool("update", false, "rewrite the files in testdata")

func TestMain(m *testing.M) {
	at.Seed()
	os.Exit(m.Run())
}

type objects = []model.Object

var gitTools = at.NewTools("delete_repo", "delete_branch", "delete_tag", "grant_access", "create_issue", "merge_pull_request", "get_issue", "get_secret", "list_issues")

func knownTools(ref model.Ref) []*classify.Tool {
	if ref.Server() == "new" {
		return nil
	}
	return gitTools
}

func server(name string) *model.Server {
	return &model.Server{Host: "acme", Name: name, URL: "https://" + name + ".example.com/mcp"}
}

func team(name string, people ...string) *model.Team {
	t := &model.Team{Host: "acme", Name: name}
	for _, person := range people {
		t.Members = append(t.Members, person+"@example.com")
	}
	return t
}

func grant(server, name string, trust model.Trust, g model.Grant) *model.Grant {
	g.Host, g.Server, g.Name, g.MaxTrust = "acme", server, name, trust
	return &g
}

func reviewOf(t *testing.T, was, is objects, tools access.Catalogue) *Report {
	t.Helper()
	plan, err := tfplan.Read(bytes.NewReader(planJSON(was, is)))
	if err != nil {
		t.Fatal(err)
	}
	return OfPlan(plan, at.Snapshot(was...), tools, at.Now)
}

func render(t *testing.T, r *Report) map[string]string {
	t.Helper()
	all := map[string]string{}
	for _, format := range formats {
		var b strings.Builder
		if err := format.write(r, &b); err != nil {
			t.Fatal(err)
		}
		all[format.name] = b.String()
	}
	if !json.Valid([]byte(all["json"])) {
		t.Errorf("not JSON: %.2000s", all["json"])
	}
	return all
}

func wantGolden(t *testing.T, name string, r *Report, formats ...string) {
	t.Helper()
	got := render(t, r)
	for _, format := range formats {
		path := filepath.Join("testdata", name+"."+format)
		if *update {
			if err := os.WriteFile(path, []byte(got[format]), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		want, _ := os.ReadFile(path)
		if diff := cmp.Diff(string(want), got[format]); diff != "" {
			t.Errorf("%s (-want +got):\n%s", path, diff)
		}
	}
}

func TestSmallChange(t *testing.T) {
	with := func(trust model.Trust) objects {
		return objects{server("git"), team("contractors", "carol", "dave"), grant("git", "contractors", trust, model.Grant{Team: "contractors"})}
	}
	wantGolden(t, "small", reviewOf(t, with(model.Medium), with(model.High), knownTools), "txt", "md", "json")
	if got := render(t, reviewOf(t, with(model.High), with(model.High), knownTools))["txt"]; got != "No change in who can call what.\n" {
		t.Error(got)
	}
}

func TestTypicalChange(t *testing.T) {
	const erin = "erin@example.com"
	both := objects{server("git"), server("eu"), server("us"), team("contractors", "carol", "dave"),
		grant("git", "platform", model.High, model.Grant{Team: "platform"}),
		grant("git", "ci", model.Low, model.Grant{Agent: "ci"})}
	was := append(slices.Clone(both), team("platform", "alice", "bob"), grant("git", "erin", model.Medium, model.Grant{Human: erin}))
	is := append(slices.Clone(both), team("platform", "alice", "bob", "frank"), server("new"),
		grant("new", "erin", model.Low, model.Grant{Human: erin}),
		grant("eu", "contractors", model.Low, model.Grant{Team: "contractors"}),
		grant("us", "contractors", model.Low, model.Grant{Team: "contractors"}),
		grant("git", "contractors", model.Medium, model.Grant{Team: "contractors", DenyTools: []string{"get_secret"}}),
		&model.ToolOverride{Host: "acme", Server: "git", Tool: "merge_pull_request", Trust: model.High},
		&model.DynamicMCP{Host: "acme", Enabled: true, MaxTrust: model.Low, Teams: []string{"platform"}})
	r := reviewOf(t, was, is, knownTools)
	call := func(human, tool string, allowed bool, calls int) adminapi.Usage {
		return adminapi.Usage{Host: "acme", Server: "git", Human: human, Agent: "claude", Trust: model.High, Method: mcp.MethodCallTool, Tool: tool, Allowed: allowed, Calls: calls}
	}
	r.AddReplay("7d", []adminapi.Usage{call(erin, "create_issue", true, 40), call(erin, "get_issue", true, 2), call(erin, "delete_repo", false, 1),
		call("alice@example.com", "get_issue", true, 100), call("carol@example.com", "get_issue", false, 3)})
	wantGolden(t, "typical", r, "txt", "md")
}

func TestHugeChangeStaysWithinAComment(t *testing.T) {
	r := reviewOf(t, company(0, 3), company(1, 3), hundredTools())
	got := render(t, r)
	if n := len(got["md"]); n > 65536 || !strings.Contains(got["md"], "--format json lists them all") {
		t.Errorf("%d bytes", n)
	}
	for _, s := range r.outline() {
		if !strings.Contains(got["md"], "#### "+s.title+"\n\n- ") || strings.Contains(got["md"], s.title+"\n\n- …") {
			t.Errorf("no entry under %s", s.title)
		}
	}
}

func TestATeamIsNamedOnlyForAllOfIt(t *testing.T) {
	with := func(trust model.Trust) objects {
		return objects{server("git"), team("eng", "alice", "bob", "carol"), grant("git", "eng", trust, model.Grant{Team: "eng"}),
			grant("git", "carol", model.High, model.Grant{Human: "carol@example.com"})}
	}
	const want = "+ alice@example.com and bob@example.com (team eng) gain create_issue"
	if got := reviewOf(t, with(model.Low), with(model.Medium), knownTools).Summary(5); len(got) != 1 || !strings.HasPrefix(got[0], want) {
		t.Errorf("%q", got)
	}
}

func TestHostileNamesStayText(t *testing.T) {
	const markup = "`@all <img src=x> [a](https://x.example) ``#1 __b__"
	const hostile = markup + "\x1b[2J\n# Lost\u202e\u3164\x02\x03`"
	r := reviewOf(t, objects{server("git")}, objects{server("git"),
		&model.Team{Host: "acme", Name: "t", IDPGroups: []string{markup}},
		grant("git", "g", model.High, model.Grant{Team: "t", Agent: markup}),
	}, func(model.Ref) []*classify.Tool { return at.NewTools(hostile) })
	got := render(t, r)
	for _, format := range []string{"txt", "md"} {
		if strings.ContainsFunc(got[format], func(r rune) bool { return r != '\n' && !plain.Visible(r) }) || strings.Contains(got[format], "\n# Lost") {
			t.Errorf("%s: %q", format, got[format])
		}
	}
	outside := regexp.MustCompile("``` .*? ```|`[^`]+`").ReplaceAllString(strings.TrimPrefix(got["md"], commentMarker), "")
	if strings.ContainsAny(outside, "@<[`") || !strings.Contains(got["md"], "@all") {
		t.Errorf("outside code spans: %s", outside)
	}
	var doc struct {
		Gained []struct{ Tool, Agent string }
	}
	if err := json.Unmarshal([]byte(got["json"]), &doc); err != nil || len(doc.Gained) != 1 || doc.Gained[0].Tool != hostile || doc.Gained[0].Agent != markup {
		t.Errorf("%+v: %v", doc, err)
	}
}

func TestEveryNotice(t *testing.T) {
	edited := func(edit func(*model.Server)) *model.Server {
		s := server("git")
		edit(s)
		return s
	}
	pinned := func(n int) *model.Server {
		return edited(func(s *model.Server) { s.PinnedTools = map[string]string{"get_issue": fmt.Sprintf("sha256:%064d", n)} })
	}
	expiring := func(when string) *model.Grant {
		return grant("base", "g", model.Medium, model.Grant{Agent: "ci", ExpiresAt: when})
	}
	idp := func(issuer string, disabled bool) *model.IdentityProvider {
		return &model.IdentityProvider{Host: "acme", Name: "corp", Issuer: issuer, ClientID: "id", Disabled: disabled}
	}
	dynamic := func(trust model.Trust) *model.DynamicMCP {
		return &model.DynamicMCP{Host: "acme", Enabled: true, MaxTrust: trust}
	}
	invariant := func(tools ...string) *model.Invariant {
		return &model.Invariant{Host: "acme", Name: "v", Tools: tools}
	}
	host := &model.Host{Name: "acme", URL: "https://acme.example.com"}
	for _, c := range []struct {
		was, is model.Object
		widest  model.Effect
		want    string
	}{
		{host, &model.Host{Name: "acme", URL: "https://b.example.com"}, "", "invalidates its tokens"},
		{host, &model.Host{Name: "acme", URL: host.URL, ToolListing: model.ListAll}, "", "changes its tool_listing"},
		{nil, server("git"), "", "is added, at https://git.example.com/mcp"},
		{server("git"), nil, "", "is removed"},
		{server("git"), edited(func(s *model.Server) { s.URL += "?key=hunter2" }), model.Destructive, "to https://git.example.com/mcp?…:"},
		{server("git"), edited(func(s *model.Server) { s.HeadersVersion = new(int64(2)) }), "", "credential (headers_wo_version)"},
		{pinned(1), server("git"), model.Destructive, "no longer pinned"},
		{pinned(1), pinned(2), model.Destructive, "pins a new definition of get_issue"},
		{expiring("2030-01-01T00:00:00Z"), expiring(""), model.Write, "to never"},
		{expiring(""), expiring("2030-01-01T00:00:00Z"), "", "from never"},
		{nil, idp("https://a.example.com", false), model.Read, "can vouch for any address"},
		{idp("https://a.example.com", false), idp("https://b.example.com", false), model.Read, "changes its issuer"},
		{idp("https://a.example.com", false), idp("https://a.example.com", true), "", "which is disabled"},
		{idp("https://a.example.com", false), nil, "", "is removed"},
		{nil, &model.User{Host: "acme", Email: "a@example.com"}, model.Read, "user acme/a@example.com is added"},
		{nil, dynamic(model.High), model.Destructive, "is turned on"},
		{dynamic(model.High), dynamic(model.Low), "", "up to low trust"},
		{dynamic(model.High), nil, "", "is turned off"},
		{nil, invariant("a"), "", "invariant acme/v is added"},
		{invariant("a"), invariant("b"), model.Destructive, "changes its tools"},
		{invariant("a"), nil, model.Destructive, "is removed"},
	} {
		with := func(obj model.Object) objects {
			return slices.DeleteFunc(objects{server("base"), obj}, func(o model.Object) bool { return o == nil })
		}
		r := reviewOf(t, with(c.was), with(c.is), knownTools)
		r.Notices = slices.DeleteFunc(r.Notices, func(n Note) bool { return n.Kind == "later_gain" })
		if len(r.Notices) != 1 || !strings.Contains(unmarked(r.Notices[0].Message), c.want) || r.Widest() != c.widest {
			t.Errorf("want %q and %q, got %+v and %q", c.want, c.widest, r.Notices, r.Widest())
		}
	}
}
