package approvals_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	allowed = daemontest.Allowed
	send    = "send_message"
)

// desk is a gate at which send needs approval, with a session of alice's.
type desk struct {
	*daemontest.Controlled
	agent daemontest.Agent
}

func start(t *testing.T) desk {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.RequireApproval(send)
	return desk{c, c.Agent(t, "alice")}
}

func (d desk) url(id string) string { return d.GatewayURL + "/approvals/" + id }

// vote sends the form whether or not the page offers it, with the browser's own CSRF token.
func (d desk) vote(b *daemontest.Browser, id, action string) *daemontest.Page {
	form := b.Get(d.GatewayURL + "/approvals").Form("/signout")
	form.Action = d.url(id)
	return b.Send(form, "action", action)
}

func TestTheSessionsHumanDecides(t *testing.T) {
	d := start(t)
	id := d.Ask(d.agent, send, `{"to":"carol","sum":4800.10}`)
	alice, bob := d.Portal().SignIn("alice"), d.Portal().SignIn("bob")
	bob.Get(d.GatewayURL+"/approvals").Want(http.StatusOK, "Nothing is waiting")
	if bob.Get(d.url(id)).Want(http.StatusNotFound).Text() != bob.Get(d.url("none")).Want(http.StatusNotFound).Text() {
		t.Error("the page tells whether a request exists")
	}
	d.vote(bob, id, "approve").Want(http.StatusNotFound)
	d.vote(bob, id, "deny").Want(http.StatusNotFound)
	d.Ask(d.agent, send, `{"to":"carol","sum":4800.10}`)

	alice.Get(d.GatewayURL+"/approvals").Want(http.StatusOK, send)
	alice.Get(d.url(id)).Want(http.StatusOK, "alice@example.com", "helper", send, `"to": "carol"`, "4800.10", "exactly these arguments").
		Submit("action", "approve").Want(http.StatusOK, "Approved.")
	d.vote(alice, id, "deny").Want(http.StatusConflict)
	d.Want(d.agent, send, `{"to":"carol","sum":4800.10}`, allowed)
	if records := d.Audit("event=approval"); len(records) != 1 || records[0].Actor != "alice@example.com" || records[0].ApprovalID != id {
		t.Errorf("recorded %+v", records)
	}

	d.vote(alice, d.Ask(d.agent, send, "{}"), "deny").Want(http.StatusOK, "Denied.")
	d.Want(d.agent, send, "{}", "approval_denied")
	late := d.Ask(d.agent, send, `{"n":1}`)
	d.Clock.Advance(5 * time.Minute)
	d.vote(alice, late, "approve").Want(http.StatusConflict, "Expired.")
	alice.Get(d.GatewayURL+"/approvals").Want(http.StatusOK, "Nothing is waiting")
}

func TestOnlyASignedInPersonsOwnFormCounts(t *testing.T) {
	d := start(t)
	id := d.Ask(d.agent, send, "{}")
	alice := d.Portal().SignIn("alice")
	form := alice.Get(d.url(id)).Form("action")

	agent := daemontest.NewBrowser(t).With("Authorization", "Bearer "+d.agent.Token)
	signIn := agent.Get(d.url(id)).Want(http.StatusOK, "Sign in to")
	agent.Send(form, "action", "approve").Want(http.StatusForbidden)
	agent.Send(form, "action", "approve", "csrf", signIn.Form("csrf").Values.Get("csrf")).Want(http.StatusOK, "Sign in to")
	agent.Do(http.MethodPost, d.AdminURL+"/v1/approvals/"+id+"/approve", "").Want(http.StatusUnauthorized)
	agent.Get(d.AdminURL + "/v1/approvals/" + id).Want(http.StatusUnauthorized)

	alice.Send(form, "action", "approve", "csrf", "").Want(http.StatusForbidden)
	alice.With("Origin", "https://example.com").Send(form, "action", "approve").Want(http.StatusForbidden)
	alice.With("Sec-Fetch-Site", "same-site").Send(form, "action", "approve").Want(http.StatusForbidden)
	alice.Get(d.url(id) + "?action=approve&" + form.Values.Encode()).Want(http.StatusOK)
	alice.Send(form, "action", "maybe").Want(http.StatusOK)
	d.WantStatus(id, "pending")
	alice.Send(form, "action", "approve").Want(http.StatusOK, "Approved.")
}

func TestAnotherHostDoesNotShowARequest(t *testing.T) {
	d := start(t)
	const password = "a long enough password"
	id := d.Ask(d.agent, send, "{}")
	other := strings.Replace(d.GatewayURL, "127.0.0.1", "localhost", 1)
	d.Put(&model.Host{Name: "other", URL: other}, &model.User{Host: "other", Email: "alice@example.com", Password: password})
	alice := daemontest.NewBrowser(t).Stepping()
	alice.Get(other+"/signin").Submit("email", "alice@example.com", "password", password).Want(http.StatusSeeOther)
	form := alice.Get(other+"/approvals").Want(http.StatusOK, "Nothing is waiting").Form("/signout")
	form.Action = other + "/approvals/" + id
	alice.Get(form.Action).Want(http.StatusNotFound)
	alice.Send(form, "action", "approve").Want(http.StatusNotFound)
}

func TestWhatTheAgentWroteStaysText(t *testing.T) {
	d := start(t)
	id := d.Ask(d.agent, send, `{"<b>":"</pre><script>alert(1)</script><form>","to":"bob\u202emoc\u200b"}`)
	page := d.Portal().SignIn("alice").Get(d.url(id)).Want(http.StatusOK, "</pre><script>alert(1)</script><form>", `bob\u202emoc\u200b`)
	if inner := page.All(".arguments")[0].All("b", "script", "form"); len(inner) != 0 || strings.Contains(page.Body, "<script>alert") {
		t.Errorf("the arguments became markup:\n%s", page.Body)
	}
	if page.Header.Get("X-Frame-Options") != "DENY" || page.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("headers %v", page.Header)
	}
}

func TestWhoseApprovalsAreEnough(t *testing.T) {
	d := start(t)
	d.SetTeam("finance", "alice", "bob", "carol")
	d.Put(&model.Team{Host: "acme", Name: "legal", IDPGroups: []string{"lawyers"}})
	browsers := map[string]*daemontest.Browser{"dave": d.Portal().SignIn("dave", "lawyers")}
	for _, person := range []string{"alice", "bob", "carol"} {
		browsers[person] = d.Portal().SignIn(person)
	}
	finance := []string{"finance"}
	for n, c := range []struct {
		terms model.ApprovalPolicy
		// Only the last vote must be enough.
		votes string
	}{
		{model.ApprovalPolicy{Teams: finance}, "alice dave bob"},
		{model.ApprovalPolicy{Teams: finance, Approvals: 2}, "bob bob alice carol"},
		{model.ApprovalPolicy{Teams: finance, Approvals: 2, Requester: model.RequesterAllowed}, "alice alice bob"},
		{model.ApprovalPolicy{Teams: finance, Approvals: 2, Requester: model.RequesterRequired}, "bob carol alice"},
		{model.ApprovalPolicy{Teams: []string{"legal"}}, "bob dave"},
		{model.ApprovalPolicy{Teams: finance, Tools: []string{"create_*"}}, "bob alice"},
	} {
		c.terms.Host, c.terms.Name = "acme", "terms"
		d.Put(&c.terms)
		arguments, id := fmt.Sprintf(`{"case":%d}`, n), ""
		for person := range strings.FieldsSeq(c.votes) {
			id = d.Ask(d.agent, send, arguments)
			d.vote(browsers[person], id, "approve")
		}
		d.Want(d.agent, send, arguments, allowed)
		if by := d.WantStatus(id, "approved").ApprovedBy; n == 1 && !slices.Equal(by, []string{"bob@example.com", "carol@example.com"}) {
			t.Errorf("approved by %q", by)
		}
	}
}

func TestEveryPolicyMustBeSatisfiedWhenTheCallIsMade(t *testing.T) {
	d := start(t)
	d.SetTeam("finance", "bob")
	d.SetTeam("legal", "carol")
	d.Put(&model.ApprovalPolicy{Host: "acme", Name: "finance", Teams: []string{"finance"}},
		&model.ApprovalPolicy{Host: "acme", Name: "legal", Teams: []string{"legal"}, NamedOnly: true},
		&model.Rule{Host: "acme", Name: "all", Action: model.RequireApproval, ApprovalPolicy: "legal", Cedar: "forbid (principal, action, resource);"})
	alice, bob, carol := d.Portal().SignIn("alice"), d.Portal().SignIn("bob"), d.Portal().SignIn("carol")
	approve := func() {
		t.Helper()
		d.vote(bob, d.Ask(d.agent, send, "{}"), "approve").Want(http.StatusOK, "waits for someone else")
		d.vote(carol, d.Ask(d.agent, send, "{}"), "approve").Want(http.StatusOK, "Approved.")
	}
	approve()
	d.Want(d.agent, send, "{}", allowed)

	withdrawn := d.Ask(d.agent, send, `{"n":1}`)
	d.vote(alice, withdrawn, "approve").Want(http.StatusForbidden)
	d.vote(alice, withdrawn, "deny").Want(http.StatusOK, "Denied.")
	d.vote(bob, withdrawn, "approve").Want(http.StatusConflict)

	approve()
	d.SetTeam("finance", "dave")
	bob.Get(d.url(d.Ask(d.agent, send, "{}"))).Want(http.StatusNotFound)
	d.SetTeam("finance", "bob")
	approve()
	d.Put(&model.User{Host: "acme", Email: "bob@example.com", Disabled: true})
	d.Ask(d.agent, send, "{}")
}
