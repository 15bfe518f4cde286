package bundle_test

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/checkapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestDeclaration(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	bundle := func(prefixes map[string]string, servers ...string) model.Object {
		return &model.Bundle{Host: "acme", Name: "other", Servers: servers, Prefixes: prefixes}
	}
	for _, c := range []struct {
		obj  model.Object
		want string
	}{
		{bundle(nil), "at least one"},
		{bundle(nil, "git", "git_hub"), "told apart"},
		{bundle(nil, "a.b", "A-b"), "told apart"},
		{bundle(nil, strings.Repeat("a", 33)), "cannot be the prefix"},
		{bundle(map[string]string{"a": "x y"}, "a"), "cannot be the prefix"},
		{bundle(map[string]string{"b": "x"}, "a"), "not among"},
		{&model.Bundle{Host: "acme", Name: "wiki", Servers: []string{"tracker"}}, "cannot share"},
		{&model.Server{Host: "acme", Name: "work", URL: f.wiki.URL}, "cannot share"},
	} {
		if _, err := f.Admin.Replace(t.Context(), c.obj); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", c.obj, err, c.want)
		}
	}
	f.Put(bundle(map[string]string{"git_hub": "gh"}, "git", "git_hub"))
}

func TestATokenWorksAtOneEndpoint(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	token := f.token(model.High)
	at := func(path string) daemontest.Agent { return daemontest.NewAgent(t, f.GatewayURL+path, token) }
	f.want(at("/mcp"), "tracker_get_issue", allowed)
	f.want(at("/mcp"), "get_issue", "tool_unknown")
	f.want(at("/mcp/tracker"), "get_issue", "invalid_token")
	f.want(at("/a2a/work"), "get_issue", "invalid_token")
	for server, want := range map[string]string{"work": `"invalid_token"`, "tracker": `"decision":true`} {
		asker := daemontest.NewAgent(t, f.GatewayURL+checkapi.Path, f.Token("acme", server, "alice@example.com", "helper", model.High))
		if got := asker.Post(`{"subject":{"type":"agent","id":"helper"},"action":{"name":"get_issue"},"resource":{"type":"server","id":"` + server + `"}}`).Text(); !strings.Contains(got, want) {
			t.Errorf("the check API says to a token of %s: %s", server, got)
		}
	}
	f.want(f.agent(f.Agent(t, "alice").Token), "tracker_get_issue", "invalid_token")

	bob := f.agent(f.Token("acme", "work", "bob@example.com", "helper", model.High))
	f.want(bob, "tracker_get_issue", allowed)
	f.want(bob, "wiki_get_issue", "no_grant")

	scoped, err := f.Admin.IssueToken(t.Context(), adminapi.TokenRequest{Host: "acme", Server: "work", Human: "alice@example.com", Agent: "helper", Trust: model.High, Tools: []string{"wiki_get_issue"}})
	must(t, err)
	for tool, outcome := range map[string]string{"wiki_get_issue": allowed, "wiki_get_secret": string(policy.OutsideScope), "tracker_get_issue": string(policy.OutsideScope)} {
		f.want(f.agent(string(scoped.Token)), tool, outcome)
	}
}

func TestMembersComeAndGo(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	both := f.agent(f.token(model.High))
	began := make(chan bool, 1)
	f.wiki.MCP.AddTool(&sdk.Tool{Name: "get_slowly", InputSchema: map[string]any{"type": "object"}}, func(ctx context.Context, r *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
		_ = r.Session.NotifyProgress(ctx, &sdk.ProgressNotificationParams{ProgressToken: "p"})
		began <- true
		<-t.Context().Done()
		return nil, context.Canceled
	})
	running := both.Call("wiki_get_slowly")
	daemontest.Receive(t, began)
	f.setBundle("tracker")
	running.Want(http.StatusOK, "server_not_in_bundle")
	f.want(both, "wiki_get_issue", "tool_unknown")
	one := f.agent(f.token(model.High))
	f.setBundle("tracker", "wiki")
	for _, old := range []daemontest.Agent{both, one} {
		f.want(old, "wiki_get_issue", "server_not_in_bundle")
		f.want(old, "tracker_get_issue", allowed)
	}
	a := f.agent(f.token(model.High))
	f.want(a, "wiki_get_issue", allowed)
	f.Delete(model.KindServer.Ref("acme", "wiki"))
	f.addServer("wiki", f.wiki.URL)
	f.want(a, "wiki_get_issue", "server_not_in_bundle")

	f.Put(&model.Bundle{Host: "acme", Name: "work", Servers: []string{"tracker"}, Disabled: true})
	f.want(a, "tracker_get_issue", "server_disabled")
	f.setBundle("tracker")
	f.Restart()
	f.want(a, "tracker_get_issue", allowed)
	f.Delete(model.KindBundle.Ref("acme", "work"))
	f.setBundle("tracker")
	f.want(a, "tracker_get_issue", "session_revoked")
}

func TestAnApprovalIsForOneMember(t *testing.T) {
	eachPairing(t, func(t *testing.T, f *fixture, revision, _ string) {
		for _, server := range []string{"tracker", "wiki"} {
			f.Put(&model.ToolOverride{Host: "acme", Server: server, Tool: "create_issue", RequireApproval: true})
		}
		a := f.agent(f.token(model.High)).Speaking(revision)
		asked, _ := f.want(a, "tracker_create_issue", "approval_required").Failure()
		f.Decide(asked.Data.ApprovalID, true)
		other, _ := f.want(a, "wiki_create_issue", "approval_required").Failure()
		f.want(a, "tracker_create_issue", allowed)
		f.want(a, "tracker_create_issue", "approval_required")

		const opensLinks = `{"elicitation":{"url":{}}}`
		if revision == sessions {
			a.Request("initialize", `{"capabilities":`+opensLinks+`}`)
		}
		got := a.Request("tools/call", `{"name":"wiki_create_issue","_meta":{"io.modelcontextprotocol/clientCapabilities":`+opensLinks+`}}`).Text()
		if !strings.Contains(got, `"url":"`+other.Data.ApprovalURL+`"`) || strings.Contains(got, "input_required") != (revision == stateless) {
			t.Errorf("the link is not elicited: %s", got)
		}
	})
}

func TestControlsAreTheMembers(t *testing.T) {
	t.Parallel()
	f := start(t, sessions)
	f.Put(&model.DataPolicy{Host: "acme", Name: "hide", Servers: []string{"wiki"}, Tools: []string{"get_secret"}, RedactPatterns: []string{"not-a-real-secret"}})
	a := f.agent(f.token(model.High))
	for tool, shown := range map[string]bool{"tracker_get_secret": true, "wiki_get_secret": false} {
		if got := f.want(a, tool, allowed).Text(); strings.Contains(got, "not-a-real-secret") != shown {
			t.Errorf("%s: %s", tool, got)
		}
	}
	f.Put(&model.Server{Host: "acme", Name: "wiki", URL: f.wiki.URL, PinnedTools: map[string]string{"get_issue": mcp.Digest("another")}})
	f.want(a, "wiki_get_issue", string(policy.ToolChanged))
	f.want(a, "tracker_get_issue", allowed)
}

func TestAnOwnerHasOnlyTheirPart(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	f.Put(&model.APIKey{Name: "owner", ExpiresAt: time.Now().Add(time.Hour).Format(time.RFC3339)},
		&model.RoleBinding{Name: "owner", Role: model.ServerOwner, Host: "acme", Server: "wiki", APIKeys: []string{"owner"}})
	key, err := f.Admin.IssueAPIKey(t.Context(), "owner")
	must(t, err)
	owner, err := adminclient.New(adminclient.Config{Endpoint: f.AdminURL, Token: string(key.Secret)})
	must(t, err)
	a := f.agent(f.token(model.High))
	f.want(a, "wiki_get_issue", allowed)

	all, err := f.Admin.Sessions(t.Context(), adminapi.SessionFilter{}, false)
	if err != nil || len(all) != 1 || all[0].Server != "work" || len(all[0].Members) != 2 || all[0].Calls.Read != 1 {
		t.Fatalf("an administrator sees %+v, error %v", all, err)
	}
	own, err := owner.Sessions(t.Context(), adminapi.SessionFilter{}, false)
	if err != nil || len(own) != 1 || own[0].Server != "wiki" || own[0].Bundle != "work" || own[0].Members != nil {
		t.Errorf("the owner sees %+v, error %v", own, err)
	}
	_, err = owner.RevokeSessions(t.Context(), adminapi.SessionFilter{ID: all[0].ID})
	must(t, err)
	f.want(a, "wiki_get_issue", "server_not_in_bundle")
	f.want(a, "tracker_get_issue", allowed)
	if _, err = owner.RevokeSessions(t.Context(), adminapi.SessionFilter{ID: all[0].ID}); !adminapi.Is(err, adminapi.Forbidden) {
		t.Errorf("the owner revoked the rest: %v", err)
	}
	_, err = f.Admin.RevokeSessions(t.Context(), adminapi.SessionFilter{Server: "tracker"})
	must(t, err)
	f.want(a, "tracker_get_issue", "session_revoked")
}

func TestClientCredentialsAndDelegation(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	const secretOfBoth = "a-secret-that-is-long-enough-for-an-agent"
	for _, name := range []string{"lead", "worker"} {
		f.Put(&model.Agent{Host: "acme", Name: name, Humans: []string{"alice@example.com"}, MaxTrust: model.Medium, Secret: secretOfBoth})
	}
	ask := func(agent string, pairs ...string) *daemontest.Page {
		return daemontest.NewBrowser(t).Send(daemontest.Form{Action: f.GatewayURL + "/oauth/token", Values: url.Values{"client_id": {agent}, "client_secret": {secretOfBoth}}}, pairs...)
	}
	lead := ask("lead", "grant_type", "client_credentials", "resource", f.GatewayURL+"/mcp/work").Want(http.StatusOK).Field("access_token")
	f.want(f.agent(lead), "wiki_create_issue", allowed)
	f.want(f.agent(lead), "wiki_delete_repo", "trust_too_low")

	exchange := []string{"grant_type", "urn:ietf:params:oauth:grant-type:token-exchange", "subject_token", lead, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token"}
	ask("worker", append(exchange, "resource", f.GatewayURL+"/mcp/wiki")...).Want(http.StatusBadRequest, "another server")
	worker := f.agent(ask("worker", append(exchange, "trust", "low", "authorization_details", `[{"type":"mcp_tools","tools":["wiki_get_issue","wiki_create_issue"]}]`)...).Want(http.StatusOK).Field("access_token"))
	f.want(worker, "wiki_get_issue", allowed)
	f.want(worker, "wiki_create_issue", "trust_too_low")
	f.want(worker, "tracker_get_issue", string(policy.OutsideScope))
	_, err := f.Admin.RevokeSessions(t.Context(), adminapi.SessionFilter{Agent: "lead"})
	must(t, err)
	f.want(worker, "wiki_get_issue", "session_revoked")
}
