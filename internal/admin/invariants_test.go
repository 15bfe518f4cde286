package admin_test

import (
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestWritesThatBreakAnInvariantAreRefused(t *testing.T) {
	d, up := daemontest.Start(t), daemontest.StartUpstream(t, sample.Options{})
	grant := func(name string, trust model.Trust, deny ...string) *model.Grant {
		return &model.Grant{Host: "acme", Server: "git", Name: name, Human: name + "@example.com", MaxTrust: trust, DenyTools: deny}
	}
	team := func(name string, members ...string) *model.Team {
		return &model.Team{Host: "acme", Name: name, Members: members}
	}
	deny := grant("dave", model.Low, "delete_repo")
	deny.Name = "no-dave"
	contractors := team("contractors", "carol@example.com", "dave@example.com", "erin@example.com")
	d.Put(&model.Host{Name: "acme", URL: d.GatewayURL}, &model.Server{Host: "acme", Name: "git", URL: up.URL},
		contractors, team("trusted", "erin@example.com"), deny,
		grant("alice", model.High), grant("carol", model.Medium), grant("dave", model.High), grant("erin", model.High),
		&model.Invariant{Host: "acme", Name: "never", Teams: []string{"contractors"}, ExceptTeams: []string{"trusted"}, Effects: []model.Effect{model.Destructive}})
	for _, obj := range []model.Object{
		grant("carol", model.High), team("contractors", "alice@example.com"), team("trusted"),
		&model.ToolOverride{Host: "acme", Server: "git", Tool: "delete_repo", Trust: model.Low},
		&model.Invariant{Host: "acme", Name: "other", Tools: []string{"get_*"}},
	} {
		if _, err := d.Admin.Replace(t.Context(), obj); !adminapi.Is(err, adminapi.InvariantViolated) {
			t.Errorf("writing %s: %v", obj.Ref(), err)
		}
	}
	for _, ref := range []model.Ref{deny.Ref(), team("trusted").Ref()} {
		if err := d.Admin.Delete(t.Context(), ref, "*"); !adminapi.Is(err, adminapi.InvariantViolated) {
			t.Errorf("deleting %s: %v", ref, err)
		}
	}

	up.AddTool("purge_all", "It appears later.", "")
	dave := d.Token("acme", "git", "dave@example.com", "bot", model.High)
	daemontest.Eventually(t, "the new tool is refused by the invariant", func() bool { return d.Call(up, dave, "purge_all") == "invariant_violated" })
	session, err := daemontest.Connect(t.Context(), d.GatewayURL+"/mcp", dave, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer session.Close()
	for tool, err := range session.Tools(t.Context(), nil) {
		if err != nil || tool.Name == "purge_all" {
			t.Fatal(tool, err)
		}
	}
	// What is broken already stops neither an unrelated write nor one that mends it.
	d.Put(grant("frank", model.High), contractors, grant("dave", model.Medium))
	d.Delete(deny.Ref())
	d.Delete(model.KindHost.Ref("acme"))
}

func TestAGroupCannotBreakAnInvariant(t *testing.T) {
	p := daemontest.StartPortal(t)
	p.Put(&model.Team{Host: "acme", Name: "ops", IDPGroups: []string{"sre"}},
		&model.Grant{Host: "acme", Server: "tracker", Name: "ops", Team: "ops", MaxTrust: model.High})
	carol, dave := p.Client().Connect(p.SignIn("carol", "sre"), "high"), p.Client().Connect(p.SignIn("dave", "sre"), "high")
	p.Put(&model.Invariant{Host: "acme", Name: "never", Humans: []string{"carol@example.com"}, Tools: []string{"delete_*"}})
	p.WantCall(carol, "delete_repo", "invariant_violated")
	p.WantCall(dave, "delete_repo", daemontest.Allowed)
	if list := daemontest.NewAgent(t, p.GatewayURL+"/mcp", carol.Access).Request("tools/list", "{}").Text(); strings.Contains(list, "delete_repo") || !strings.Contains(list, "get_issue") {
		t.Error(list)
	}
}

func TestAKeptSecretStaysWithItsURL(t *testing.T) {
	d, up, other := daemontest.Start(t), daemontest.StartUpstream(t, sample.Options{}), daemontest.StartUpstream(t, sample.Options{})
	server := func(name, url string, secret model.Secret) *model.Server {
		return &model.Server{Host: "acme", Name: name, URL: url, Headers: map[string]model.Secret{"X-Key": secret}}
	}
	d.Put(&model.Host{Name: "acme", URL: d.GatewayURL}, server("git", up.URL, "hunter2"))
	before := len(up.Headers())
	d.Put(server("git", up.URL, model.KeepSecret))
	if sent := up.Headers()[before:]; len(sent) == 0 || sent[0].Get("X-Key") != "hunter2" {
		t.Errorf("sent %v", sent)
	}
	for want, obj := range map[string]model.Object{"new address": server("git", other.URL, model.KeepSecret), "no stored secret": server("wiki", up.URL, model.KeepSecret)} {
		if _, err := d.Admin.Replace(t.Context(), obj); err == nil || !strings.Contains(err.Error(), want) || len(other.Headers()) > 0 {
			t.Errorf("%v, want %q", err, want)
		}
	}
	d.WantNowhere("hunter2")
}
