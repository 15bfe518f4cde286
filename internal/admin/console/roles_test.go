package console_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestEveryRoleSeesAndDoesOnlyItsPart(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.populate()
	const all, acme = "tracker wiki vault", "tracker wiki"
	for i, role := range []struct {
		binding model.RoleBinding
		// The servers on which it may do each thing.
		policy, activity, revoke, approvals, approve string
	}{
		{model.RoleBinding{Role: model.PlatformAdmin}, all, all, all, all, all},
		{model.RoleBinding{Role: model.HostAdmin, Host: "acme"}, acme, acme, acme, acme, acme},
		{model.RoleBinding{Role: model.TeamOwner, Host: "acme", Team: "core"}, acme, "tracker", "tracker", "", ""},
		{model.RoleBinding{Role: model.ServerOwner, Host: "acme", Server: "wiki"}, acme, "wiki", "wiki", "", ""},
		{model.RoleBinding{Role: model.Approver, Host: "acme", Server: "wiki"}, "", "", "", "wiki", "wiki"},
		{model.RoleBinding{Role: model.Viewer, Host: "globex"}, "vault", "vault", "", "vault", ""},
		{model.RoleBinding{Role: model.Viewer}, all, all, "", all, ""},
	} {
		b := w.signIn(t, w.key(fmt.Sprint("key", i), role.binding))
		for _, p := range places {
			want := func(what, servers string, got bool) {
				t.Helper()
				if may := strings.Contains(servers, p.server); got != may {
					t.Errorf("%s of %q, on %s: %s is %v, want %v", role.binding.Role, role.binding.Host, p.server, what, got, may)
				}
			}
			shows := func(servers, path, text string) {
				t.Helper()
				page := b.Get(w.url + path)
				if page.Status >= http.StatusInternalServerError {
					t.Fatalf("%s: status %d", path, page.Status)
				}
				want(path+" showing "+text, servers, strings.Contains(page.All("main")[0].Text(), text))
			}
			agent, argument := w.agentAt(p), fmt.Sprint("argument-", p.server, i)
			request := w.Ask(agent, "delete_repo", `{"repo":"`+argument+`"}`)
			record := w.Audit("reason=approval_required&human=" + p.human)[i]
			id := p.host + "/" + p.server

			shows(role.policy, "/servers", id)
			shows(role.policy, "/servers/"+id, "get_issue")
			shows(role.policy, "/access?server="+id, p.human)
			shows(role.policy, "/access/why?tool=get_issue&human="+p.human+"&server="+id, "Allowed")
			shows(role.activity, "/humans", p.human)
			shows(role.activity, "/agents", "bot-"+p.server)
			shows(role.activity, "/sessions?id="+record.Session, p.human)
			shows(role.activity, "/audit?event=call", p.human)
			shows(role.activity, "/audit?server="+p.server, "Calls per")
			shows(role.activity, "/audit?trace_id="+record.TraceID, p.human)
			shows(role.activity, "/audit/"+record.DecisionID, p.human)
			shows(role.approvals, "/approvals", p.human)
			shows(role.approvals, "/approvals/"+request, p.human)
			shows(role.approve, "/approvals", argument)
			shows(role.approve, "/approvals/"+request, argument)
			want("the revoke button", role.revoke, len(b.Get(w.url+"/sessions?id="+record.Session).All(".danger")) > 0)

			want("approving", role.approve, w.post(b, "/approvals/"+request, "action", "approve").Status != http.StatusForbidden)
			if strings.Contains(role.approve, p.server) {
				w.WantStatus(request, "approved")
			} else {
				w.post(b, "/approvals/"+request, "action", "deny").Want(http.StatusForbidden)
				w.WantStatus(request, "pending")
				w.Decide(request, false)
			}
			if !strings.Contains(role.revoke, p.server) {
				w.post(b, "/sessions/revoke", "human", p.human) // selects nothing that is theirs
			}
			want("revoking", role.revoke, w.post(b, "/sessions/revoke", "id", record.Session).Status != http.StatusForbidden)
			if strings.Contains(role.revoke, p.server) {
				w.Want(agent, "get_issue", "{}", "session_revoked")
			} else {
				w.Want(agent, "get_issue", "{}", daemontest.Allowed)
			}
		}
	}
	if len(w.Audit("method=admin.refuse")) == 0 {
		t.Error("no refused action is in the audit log")
	}
}
