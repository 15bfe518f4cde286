package admin_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestNoOneRaisesTheirOwnRole(t *testing.T) {
	p := startPlatform(t)
	p.Put(&policy.RoleBinding{Name: "theirs", Role: policy.Viewer, Host: "other"})
	mine := func(holder string, b policy.RoleBinding) *policy.RoleBinding {
		b.APIKeys = []string{holder}
		return &b
	}
	wiki, before := p.server(places[1]), p.state()
	wiki.OwnerTeam = "eng"
	refused := map[string][]policy.Object{
		"host": {
			mine("host", policy.RoleBinding{Name: "new", Role: policy.PlatformAdmin}),
			mine("host", policy.RoleBinding{Name: "new", Role: policy.Viewer}),
			mine("host", policy.RoleBinding{Name: "host", Role: policy.HostAdmin, Host: "other"}),
			mine("host", policy.RoleBinding{Name: "theirs", Role: policy.Viewer, Host: "acme"}),
			mine("host", policy.RoleBinding{Name: "platform", Role: policy.Viewer, Host: "acme"}),
			&policy.APIKey{Name: "platform", ExpiresAt: farAway, Secret: policy.Secret(secretOf("a-thief"))},
			&policy.Host{Name: "acme", URL: "https://mcp.example.com"},
			&policy.Host{Name: "acme", URL: p.host(places[2]).URL},
		},
		"team":   {wiki, &policy.Team{Host: "acme", Name: "docs"}, mine("team", policy.RoleBinding{Name: "team", Role: policy.TeamOwner, Host: "acme", Team: "docs"})},
		"server": {mine("server", policy.RoleBinding{Name: "new", Role: policy.Approver, Host: "acme", Server: "git"})},
	}
	count := 0
	for holder, objects := range refused {
		for _, obj := range objects {
			if count++; strings.Contains(p.write(holder, obj, http.StatusForbidden), "other") {
				t.Errorf("the refusal of %s names another host", obj.Ref())
			}
		}
	}
	// The path is theirs, and the body is not.
	if status, _ := p.as("server", "PUT /v1/hosts/acme/servers/git/grants/g", `{"host":"acme","server":"wiki","name":"g","agent":"a","max_trust":"low"}`, "If-None-Match", "*"); status != http.StatusBadRequest {
		t.Errorf("a grant under another server's path: %d", status)
	}
	if p.state() != before {
		t.Error("something changed")
	}
	if records := p.Audit("method=admin.refuse"); len(records) != count || !strings.HasPrefix(records[0].Actor, "api-key:") {
		t.Errorf("%d refusals were recorded, want %d", len(records), count)
	}

	// Ownership follows owner_team, at once.
	grant := &policy.Grant{Host: "acme", Server: "wiki", Name: "g", Agent: "a", MaxTrust: policy.Low}
	p.write("host", wiki, http.StatusOK)
	p.write("team", grant, http.StatusCreated)
	p.write("host", p.server(places[1]), http.StatusOK)
	p.write("team", grant, http.StatusForbidden)
}

func TestAnOwnerCannotReclassifyAToolOutOfAnInvariant(t *testing.T) {
	p := startPlatform(t)
	raised := &policy.ToolOverride{Host: "acme", Server: "git", Tool: "send_message", Effect: policy.Destructive}
	p.write("server", raised, http.StatusCreated)
	p.Put(&policy.Team{Host: "acme", Name: "guests"}, &policy.Invariant{Host: "acme", Name: "never", Teams: []string{"guests"}, Effects: []policy.Effect{policy.Destructive}})
	harmless := &policy.ToolOverride{Host: "acme", Server: "git", Tool: "delete_repo", Effect: policy.Read}
	if body := p.write("server", harmless, http.StatusForbidden); !strings.Contains(body, "invariant") {
		t.Error(body)
	}
	if status, _ := p.as("server", "DELETE /v1"+raised.Ref().Path(), ""); status != http.StatusForbidden {
		t.Errorf("deleting an override that raises the effect: %d", status)
	}
	raised.RequireApproval = true
	p.write("server", raised, http.StatusOK)
	p.write("host", harmless, http.StatusCreated)
}

func TestAnOwnerCannotReclassifyAToolOutOfAControl(t *testing.T) {
	p := startPlatform(t)
	harmless := &policy.ToolOverride{Host: "acme", Server: "git", Tool: "delete_repo", Effect: policy.Read}
	worst := []policy.Effect{policy.Destructive}
	for _, control := range []policy.Object{
		&policy.Guard{Host: "acme", Name: "g", Tier: policy.Spot, URL: "http://127.0.0.1:1/never-asked"},
		&policy.RateLimit{Host: "acme", Name: "l", Calls: 1, Effects: worst},
		&policy.ApprovalPolicy{Host: "acme", Name: "a", Effects: worst},
		&policy.SequenceRule{Host: "acme", Name: "s", After: []string{"*/get_*"}, ThenEffects: worst, Action: "deny"},
		&policy.Rule{Host: "acme", Name: "r", Cedar: `forbid(principal, action, resource) when { context.effect == "destructive" };`},
	} {
		p.Put(control)
		p.write("server", harmless, http.StatusForbidden)
		if err := p.Admin.Delete(t.Context(), control.Ref(), ""); err != nil {
			t.Fatal(err)
		}
	}
	p.write("server", harmless, http.StatusCreated)
}

func TestAHostDeclaredAgainHasNoAdministrators(t *testing.T) {
	p := startPlatform(t)
	p.Put(&policy.RoleBinding{Name: "theirs", Role: policy.Viewer, Host: "other", APIKeys: []string{"nobody"}})
	p.Delete(policy.KindHost.Ref("acme"))
	p.Put(p.host(places[0]))
	for _, c := range []struct {
		holder, host string
		want         int
	}{{"host", "acme", 403}, {"viewer", "acme", 403}, {"any-viewer", "acme", 200}, {"nobody", "other", 200}} {
		if status, _ := p.as(c.holder, "GET /v1/hosts/"+c.host, ""); status != c.want {
			t.Errorf("%+v: %d", c, status)
		}
	}
}

func TestARoleOnOneHostLendsNothingToAnother(t *testing.T) {
	p := startPlatform(t)
	p.Put(&policy.RoleBinding{Name: "second", Role: policy.Approver, Host: "other", APIKeys: []string{"host"}})
	for _, path := range []string{"policy", "audit", "sessions", "usage"} {
		if status, body := p.as("host", "GET /v1/"+path+"?host=other", ""); status != http.StatusForbidden {
			t.Errorf("%s: %d %s", path, status, body)
		}
	}
	if status, _ := p.as("host", "GET /v1/approvals?host=other", ""); status != http.StatusOK {
		t.Errorf("approvals: %d", status)
	}
}

func TestLifeOfAKey(t *testing.T) {
	d, _ := start(t)
	key := &policy.APIKey{Name: "ci", ExpiresAt: farAway}
	d.Put(key, &policy.RoleBinding{Name: "ci", Role: policy.Viewer, APIKeys: []string{"ci"}})
	want := func(when, secret string, works bool) {
		t.Helper()
		if status, _ := send(t, d, "GET /v1/hosts", "", "Authorization", "Bearer "+secret); status != map[bool]int{true: 200, false: 401}[works] {
			t.Errorf("%s: %d", when, status)
		}
	}
	issue := func() string {
		t.Helper()
		issued, err := d.Admin.IssueAPIKey(t.Context(), "ci")
		if err != nil {
			t.Fatal(err)
		}
		return string(issued.Secret)
	}
	want("with no secret yet", "", false)
	first, second := issue(), issue()
	d.Restart()
	want("the first secret", first, false)
	want("the second", second, true)
	d.Put(&policy.APIKey{Name: "ci", ExpiresAt: farAway, Disabled: true})
	want("disabled", second, false)
	if warnings := d.Put(&policy.APIKey{Name: "ci", ExpiresAt: "2001-01-01T00:00:00Z"}); len(warnings) != 1 || warnings[0].Code != policy.WarnExpired {
		t.Errorf("got %+v", warnings)
	}
	want("expired", second, false)
	d.Put(key)
	want("extended", second, true)
	d.Delete(key.Ref())
	d.Put(key)
	want("declared again", second, false)

	third, declared := issue(), secretOf("ci")
	d.Put(&policy.APIKey{Name: "ci", ExpiresAt: farAway, Secret: policy.Secret(declared)}, &policy.APIKey{Name: "ci", ExpiresAt: farAway, Secret: policy.KeepSecret})
	want("replaced by a declared secret", third, false)
	want("declared, and kept", declared, true)
	if _, err := d.Admin.IssueAPIKey(t.Context(), "ci"); !adminapi.Is(err, adminapi.Conflict) {
		t.Errorf("issuing over a declared secret: %v", err)
	}
	if _, err := d.Admin.Replace(t.Context(), &policy.APIKey{Name: "twin", ExpiresAt: farAway, Secret: policy.Secret(declared)}); !adminapi.Is(err, adminapi.Conflict) {
		t.Errorf("two keys with one secret: %v", err)
	}
	d.Put(key)
	want("no longer declared", declared, false)
	d.Stop()
	d.WantNowhere(first, second, third, declared)
}

func TestAnAdministratorIsNoAgentNorTheReverse(t *testing.T) {
	p := startPlatform(t)
	_, agent := p.session(places[0])
	for _, credential := range []string{daemontest.AdminToken, secretOf("platform"), secretOf("server")} {
		if reply := daemontest.NewAgent(t, agent.URL, credential).Call("get_issue"); reply.Status != http.StatusUnauthorized {
			t.Errorf("at the gateway: %s", reply.Outcome())
		}
	}
	p.up.WantReceived(t, 0)
	agent.Call("get_issue").Want(http.StatusOK, daemontest.Allowed)
	p.Put(&policy.RoleBinding{Name: "person", Role: policy.HostAdmin, Host: "acme", Humans: []string{places[0].human()}})
	p.write("platform", &policy.APIKey{Name: "platform", ExpiresAt: farAway, Secret: policy.Secret(agent.Token)}, http.StatusBadRequest)
	if status, _ := send(t, p.Daemon, "GET /v1/whoami", "", "Authorization", "Bearer "+agent.Token); status != http.StatusUnauthorized {
		t.Errorf("the token of an administrator's agent: %d", status)
	}
}

func TestNamesThatNothingHasAreWarnedOf(t *testing.T) {
	d, up := start(t)
	d.Put(&policy.APIKey{Name: "ci", ExpiresAt: farAway}, &policy.Team{Host: "acme", Name: "eng"})
	ci := []string{"ci"}
	for obj, want := range map[policy.Object][]string{
		&policy.RoleBinding{Name: "b", Role: policy.TeamOwner, Host: "acme", Team: "eng", APIKeys: ci}:    nil,
		&policy.RoleBinding{Name: "b", Role: policy.TeamOwner, Host: "acme", Team: "no", APIKeys: ci}:     {"no_such_team"},
		&policy.RoleBinding{Name: "b", Role: policy.ServerOwner, Host: "acme", Server: "no", APIKeys: ci}: {"no_such_server"},
		&policy.RoleBinding{Name: "b", Role: policy.HostAdmin, Host: "no", APIKeys: []string{"no"}}:       {"no_such_host", "no_such_api_key"},
		&policy.RoleBinding{Name: "b", Role: policy.Viewer}:                                               {"no_effect"},
		&policy.Server{Host: "acme", Name: "git", URL: up.URL, OwnerTeam: "eng"}:                          nil,
		&policy.Server{Host: "acme", Name: "git", URL: up.URL, OwnerTeam: "no"}:                           {"no_such_team"},
	} {
		var got []string
		for _, w := range d.Put(obj) {
			got = append(got, w.Code)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: %q, want %q", encode(obj), got, want)
		}
	}
}
