package console_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon/cli"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// mcpgate runs a command of the CLI against the world.
func (w *world) mcpgate(t *testing.T, args ...string) string {
	t.Helper()
	t.Setenv("MCPGATE_ENDPOINT", w.AdminURL)
	t.Setenv("MCPGATE_ADMIN_TOKEN", daemontest.AdminToken)
	var out, problems strings.Builder
	if code := cli.Run(t.Context(), "test", args, nil, &out, &problems); code != 0 {
		t.Fatalf("%s: exit %d: %s", args, code, &problems)
	}
	return out.String()
}

func (w *world) scoped(t *testing.T, server string, tools ...string) daemontest.Agent {
	t.Helper()
	issued, err := w.Admin.IssueToken(t.Context(), adminapi.TokenRequest{
		Host: "acme", Server: server, Human: "alice@example.com", Agent: "helper", Trust: model.High, Tools: tools,
	})
	if err != nil {
		t.Fatal(err)
	}
	return daemontest.NewAgent(t, issued.URL, string(issued.Token))
}

func TestCheckingARecordAgreesWithExplainAndWithTheCall(t *testing.T) {
	rule := func(cedar string) *model.Rule { return &model.Rule{Host: "acme", Name: "r", Cedar: cedar} }
	all := &model.Bundle{Host: "acme", Name: "all", Servers: []string{"tracker"}}
	for name, tc := range map[string]struct {
		reason string
		call   func(*testing.T, *world)
	}{
		"inside the scope":  {"granted", func(t *testing.T, w *world) { w.scoped(t, "tracker", "get_issue").Call("get_issue") }},
		"outside the scope": {"outside_scope", func(t *testing.T, w *world) { w.scoped(t, "tracker", "get_issue").Call("get_secret") }},
		"inside a bundle's scope": {"granted", func(t *testing.T, w *world) {
			w.Put(all)
			w.scoped(t, "all", "tracker_get_issue").Call("tracker_get_issue")
		}},
		"outside a bundle's scope": {"outside_scope", func(t *testing.T, w *world) {
			w.Put(all)
			w.scoped(t, "all", "tracker_get_issue").Call("tracker_get_secret")
		}},
		"a bearer token": {"binding_required", func(t *testing.T, w *world) {
			w.SetGrant("alice", model.Grant{RequireBoundTokens: true})
			w.Agent(t, "alice").Call("get_issue")
		}},
		"a rule": {"rule_denied", func(t *testing.T, w *world) {
			w.Put(rule(`forbid (principal, action, resource == Tool::"get_issue");`))
			w.Agent(t, "alice").Call("get_issue")
		}},
		"a resource": {"resource_denied", func(t *testing.T, w *world) {
			w.SetGrant("alice", model.Grant{DenyResources: []string{"file:///a"}})
			w.Agent(t, "alice").Request("resources/read", `{"uri":"file:///a"}`)
		}},
		"a completion": {"prompt_denied", func(t *testing.T, w *world) {
			w.SetGrant("alice", model.Grant{DenyPrompts: []string{"p"}})
			w.Agent(t, "alice").Request("completion/complete", `{"ref":{"type":"ref/prompt","name":"p"}}`)
		}},
		"a subscription": {"rule_denied", func(t *testing.T, w *world) {
			w.Put(rule(`forbid (principal, action, resource is Resource);`))
			w.Agent(t, "alice").Request("subscriptions/listen", `{"notifications":{"resourceSubscriptions":["file:///a"]}}`)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w := start(t)
			tc.call(t, w)
			records := w.Audit("event=call&reason=" + tc.reason)
			if len(records) == 0 {
				t.Fatalf("no call was recorded as %s: %+v", tc.reason, w.Audit("event=call"))
			}
			id := records[0].DecisionID

			var explained review.Explanation
			if err := json.Unmarshal([]byte(w.mcpgate(t, "explain", id, "--format", "json")), &explained); err != nil || string(explained.Reason) != tc.reason {
				t.Fatalf("explain says %+v; error %v", explained, err)
			}
			verdict := map[bool]string{true: "Allowed for", false: "Refused for"}[explained.Allowed]
			b := w.root()
			page := follow(t, b, b.Get(w.url+"/audit/"+id), "Check it under today's policy").Want(http.StatusOK)
			if !strings.Contains(page.Text(), verdict) {
				t.Errorf("the console does not say %q: %s", verdict, page.Text())
			}
			for _, step := range explained.Steps {
				if !strings.Contains(page.Text(), step.Text) {
					t.Errorf("the console lacks the step %q: %s", step.Text, page.Text())
				}
			}
		})
	}
}

func TestCheckingARecordTakesTheRightToReadIt(t *testing.T) {
	w := start(t)
	w.populate()
	w.agentAt(places[1]).Call("get_issue")
	id := w.Audit("event=call&server=wiki")[0].DecisionID
	check := w.url + "/access/why?decision=" + id + "&server=acme/"
	w.root().Get(check+"wiki").Want(http.StatusOK, "wanda@example.com")
	owner := w.signIn(t, w.key("owner", model.RoleBinding{Role: model.ServerOwner, Host: "acme", Server: "tracker"}))
	for _, server := range []string{"wiki", "tracker"} {
		if page := owner.Get(check + server); page.Status == http.StatusOK || strings.Contains(page.Text(), "wanda") {
			t.Errorf("the owner of another server got %d: %s", page.Status, page.Text())
		}
	}
}

func TestTheMatrixAndExplainsListsFollowRules(t *testing.T) {
	w := start(t)
	w.SetTeam("platform", "alice")
	w.Put(&model.Rule{Host: "acme", Name: "never", Tools: []string{"delete_repo"}, Cedar: `forbid (principal in Team::"platform", action, resource);`},
		&model.Rule{Host: "acme", Name: "large", Tools: []string{"create_issue"}, Cedar: `forbid (principal, action, resource) when { context.arguments.n > 5 };`})
	if got := w.mcpgate(t, "explain", "--tool", "delete_repo"); strings.Contains(got, "alice") || !strings.Contains(got, "bob") {
		t.Errorf("who can call it:\n%s", got)
	}
	if got := w.mcpgate(t, "explain", "--human", "alice@example.com"); strings.Contains(got, "delete_repo") || !strings.Contains(got, "depending on the argument n") {
		t.Errorf("what alice can call:\n%s", got)
	}
	for person, want := range map[string]string{"alice": "delete_repo: refused", "bob": "delete_repo: needs high trust"} {
		page := w.root().Get(w.url + "/access?server=acme/tracker&who=" + person)
		var titles string
		for _, a := range rows(page)[0].All("a") {
			titles += a.Attr("title") + "\n"
		}
		if !strings.Contains(titles, want) || !strings.Contains(titles, "depending on the argument n") {
			t.Errorf("%s's row:\n%s", person, titles)
		}
	}
}
