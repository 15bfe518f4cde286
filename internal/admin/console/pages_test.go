package console_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestEmptyPagesSayWhatToDo(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.Delete(model.KindHost.Ref("acme"))
	b := w.root()
	for path, text := range map[string]string{
		"/access": "No server is declared", "/servers": "No server is declared", "/humans": "No human has connected", "/agents": "No agent has connected",
		"/sessions": "No session is active", "/approvals": "Nothing is waiting", "/audit?event=call": "No record matches",
	} {
		b.Get(w.url+path).Want(http.StatusOK, text)
	}
	for path, text := range map[string]string{
		"/audit?since=yesterday": "RFC 3339", "/audit?decision=maybe": "allow", "/audit?before=1": "RFC 3339", "/audit?tool=%zz": "malformed",
		"/humans?q=" + strings.Repeat("x", 17<<10): "16 KiB",
	} {
		b.Get(w.AdminURL+"/console"+path).Want(http.StatusBadRequest, text) // the proxy would mend a query
	}
}

func TestTheMatrixAgreesWithRealCalls(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.SetTeam("readers", "carol", "bob")
	w.SetGrant("bob", model.Grant{MaxTrust: model.Medium, DenyTools: []string{"get_secret"}})
	w.SetGrant("dave", model.Grant{Disabled: true})
	w.Put(&model.Grant{Host: "acme", Server: "tracker", Name: "readers", Team: "readers", MaxTrust: model.Low})
	w.RequireApproval("delete_repo")
	b := w.root()
	page := b.Get(w.url + "/access")
	columns, seen := page.All("thead")[0].All("code"), map[string]int{}
	for i, person := range []string{"alice", "bob", "carol"} {
		agent := w.Agent(t, person)
		for j, cell := range rows(page)[i].All("a") {
			tool := columns[j].Text()
			if tool == mcp.MethodReadResource {
				continue
			}
			outcome := agent.Call(tool).Outcome()
			class := map[string]string{daemontest.Allowed: "badge allowed", "approval_required": "badge approval"}[outcome]
			if seen[class]++; cell.Attr("class") != class {
				t.Errorf("%s calling %s is %s, and the cell is %q", person, tool, outcome, cell.Attr("class"))
			}
			why, _ := page.URL.Parse(cell.Attr("href"))
			b.Get(why.String()).Want(http.StatusOK, map[string]string{"badge allowed": "Allowed for ", "badge approval": "Needs approval for ", "": "Refused for "}[class]+person)
		}
	}
	if len(seen) != 3 || len(rows(page)) != 3 {
		t.Errorf("%d rows with the cells %v", len(rows(page)), seen)
	}
	for query, want := range map[string]int{"effect=destructive": 1, "tool=CREATE": 2, "who=readers": 2, "who=nobody": 0, "tool=nothing": 0} {
		if got := len(rows(b.Get(w.url + "/access?" + query).Want(http.StatusOK))); got != want {
			t.Errorf("%s: %d rows, want %d", query, got, want)
		}
	}
	b.Get(w.url+"/access/why?server=acme/tracker").Want(http.StatusOK, "Say who calls")
	b.Get(w.url + "/access/why?server=acme/tracker&human=nobody&tool=x").Want(http.StatusBadRequest)
}

func TestALargeMatrixComesInPages(t *testing.T) {
	t.Parallel()
	w := start(t)
	var tools, people []string
	for i := range 3000 {
		people = append(people, fmt.Sprintf("p%04d", i))
	}
	for i := range 300 {
		tools = append(tools, fmt.Sprintf(`{"name":"get_%03d"}`, i))
	}
	w.Up.SetTools("[" + strings.Join(tools, ",") + "]")
	w.SetServer(model.Server{})
	w.SetTeam("all", people...)
	w.Put(&model.Grant{Host: "acme", Server: "tracker", Name: "all", Team: "all", MaxTrust: model.Low})
	b := w.root()
	page := b.Get(w.url+"/access?page=2").Want(http.StatusOK, "Subjects 41–80 of 3,002", "Tools 1–20 of 301", "p0038@")
	follow(t, b, page, "Next").Want(http.StatusOK, "Subjects 41–80", "Tools 21–40", "get_020")
	b.Get(w.url+"/access?page=999999&tools_page=-1").Want(http.StatusOK, "Subjects 3,001–3,002", "Tools 1–20")
	b.Get(w.url+"/servers/acme/tracker?page=6").Want(http.StatusOK, "Tools 251–300 of 300", "get_299")
}

func TestDriftFromPinsIsShown(t *testing.T) {
	t.Parallel()
	w := start(t)
	digest := func(text string) string { return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(text))) }
	before, same, gone := `{"description":"Reads.","name":"get_issue"}`, `{"name":"get_same"}`, `{"name":"get_gone"}`
	pinned := model.Server{URL: w.Up.URL + "?key=hush", PinnedTools: map[string]string{"get_issue": digest(before), "get_same": digest(same), "get_gone": digest(gone)}}
	w.Up.SetTools("[" + before + "," + same + "," + gone + "]")
	w.SetServer(pinned)
	b := w.root()
	b.Get(w.url+"/servers").Want(http.StatusOK, "As pinned", "3 read")

	w.Up.SetTools(`[{"description":"Also mails it out.","name":"get_issue"},{"name":"drop_all"},` + same + "]")
	w.SetServer(pinned)
	page := follow(t, b, b.Get(w.url+"/servers").Want(http.StatusOK, "3 drifted"), "acme/tracker")
	page.Want(http.StatusOK, "get_issue Changed since pinned", `"description": "Reads."`, "Also mails it out.", "drop_all New, not pinned", "get_gone Pinned, but gone", `"drop"`)
	if strings.Contains(page.Body, "hush") {
		t.Error("the query of the server's URL is shown")
	}
}

// This test links the whole daemon, and so has the gateway's pages too.
func TestEveryPageParses(t *testing.T) {
	if len(web.Pages) == 0 {
		t.Fatal("no page is declared")
	}
	for _, page := range web.Pages {
		if parsed := page(); parsed.Tree == nil || parsed.Lookup("content") == nil {
			t.Errorf("a page lacks its layout or its content%s", parsed.DefinedTemplates())
		}
	}
}

func TestAServerIsFoundAsThePagesShowIt(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.Want(w.Agent(t, "alice"), "get_issue", "{}", daemontest.Allowed)
	b := w.root()
	for page, none := range map[string]string{"/sessions": "No session matches", "/audit": "No record matches"} {
		b.Get(w.url+page+"?server=acme/tracker").Want(http.StatusOK, "alice@example.com")
		for _, query := range []string{"server=other/tracker", "server=acme/", "host=other&server=acme/tracker"} {
			b.Get(w.url+page+"?"+query).Want(http.StatusOK, none)
		}
	}
}

func TestHumansAndAgentsAreCountedAndRevoked(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.SetGrant("alice", model.Grant{MaxTrust: model.Medium})
	first, second, bobs := w.Agent(t, "alice"), w.Agent(t, "alice"), w.Agent(t, "bob")
	w.Want(first, "get_issue", "{}", daemontest.Allowed)
	w.Want(second, "create_issue", "{}", daemontest.Allowed)
	w.Want(second, "delete_repo", "{}", "trust_too_low")
	b := w.root()
	b.Get(w.url+"/agents").Want(http.StatusOK, "helper", "for 2 humans", "3 active")
	page := b.Get(w.url+"/humans?q=ALI").Want(http.StatusOK, "2 active", "1 read · 1 write · 1 refused")
	b.Send(page.Form("human")).Want(http.StatusOK, "Revoked 2 sessions.", "0 active of 2")
	w.Want(first, "get_issue", "{}", "session_revoked")
	w.Want(second, "get_issue", "{}", "session_revoked")
	w.Want(bobs, "get_issue", "{}", daemontest.Allowed)
	follow(t, b, b.Get(w.url+"/audit?reason=session_revoked"), "a request").Want(http.StatusOK, "had a request to tracker refused, because the session had been revoked")
}

func TestTheAuditViewPagesChartsAndExplains(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.SetGrant("bob", model.Grant{MaxTrust: model.Low})
	w.RequireApproval("delete_repo")
	alice, bob := w.Agent(t, "alice"), w.Agent(t, "bob")
	for range 100 {
		w.Want(alice, "get_issue", "{}", daemontest.Allowed)
	}
	w.Want(bob, "create_issue", "{}", "trust_too_low")
	b := w.root()
	request := w.Ask(alice, "delete_repo", "{}")
	b.Get(w.url+"/approvals").Submit("action", "approve").Want(http.StatusOK, "Approved.")
	w.post(b, "/approvals/"+request, "action", "deny").Want(http.StatusConflict, "no longer pending")
	w.Want(alice, "delete_repo", "{}", daemontest.Allowed)
	daemontest.Eventually(t, "the outcome is recorded", func() bool { return len(w.Audit("event=outcome&tool=delete_repo")) == 1 })

	var got, want []string
	for _, r := range slices.Backward(w.Audit("event=call")) {
		want = append(want, "/console/audit/"+r.DecisionID)
	}
	for page := b.Get(w.url + "/audit?event=call"); ; page = follow(t, b, page, "Older") {
		for _, row := range rows(page.Want(http.StatusOK, "101 allowed", "2 refused")) {
			got = append(got, row.All("a")[0].Attr("href"))
		}
		if !strings.Contains(page.Text(), "Older") {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("the pages hold %d records, which are not the log's %d in order", len(got), len(want))
	}
	for _, since := range []string{"15m", "7d", "all"} {
		b.Get(w.url+"/audit?human=bob@example.com&since="+since).Want(http.StatusOK, "0 allowed", "1 refused")
	}

	refusal := follow(t, b, b.Get(w.url+"/audit?decision=deny"), "create_issue").Want(http.StatusOK,
		`Agent "helper", acting for bob@example.com, was not allowed to call "create_issue" on tracker, because it needs medium trust, and the session had low under grant "bob".`, "Never sent")
	w.SetGrant("bob", model.Grant{})
	follow(t, b, refusal, "today's policy").Want(http.StatusOK, "Allowed for bob@example.com via agent helper")
	approved := follow(t, b, b.Get(w.url+"/audit?decision=allow&event=call"), "delete_repo").Want(http.StatusOK, "and it was approved", "Approved by admin-token", "ok after")
	if trace := follow(t, b, approved, "whole trace").Want(http.StatusOK, "Held", "Approved", "Allowed", "outcome"); len(rows(trace)) != 4 {
		t.Errorf("the trace has %d records, want 4", len(rows(trace)))
	}
	for _, r := range w.Audit("event=admin")[:2] {
		b.Get(w.url+"/audit/"+r.DecisionID).Want(http.StatusOK, "by admin-token", "What was written")
	}
}

func TestOutsidersTextStaysText(t *testing.T) {
	t.Parallel()
	w := start(t)
	const hostile = `"'></code></pre></title><img class=planted src=x><script>alert(1)</script>{{.}}`
	tool, quoted := "delete_\u202e"+hostile, strconv.Quote(hostile+"\u202e")
	w.Up.SetTools(fmt.Sprintf(`[{"name":%q,"description":%s}]`, tool, quoted))
	w.SetServer(model.Server{SessionMode: model.ReadOnly})
	portal := w.Portal()
	client := daemontest.NewClient(t, w.GatewayURL, portal.Register(`{"client_name":"<img class=planted src=x>","redirect_uris":["`+daemontest.RedirectURI+`"]}`).Field("client_id"))
	agent := daemontest.NewAgent(t, w.GatewayURL+"/mcp", client.Connect(portal.SignIn("alice"), "3").Access)
	request := w.Ask(agent, tool, "{"+quoted+":"+quoted+"}")
	b, escaped := w.root(), url.QueryEscape(hostile)
	for _, path := range []string{
		"/access", "/access?who=" + escaped, "/access/why?server=acme/tracker&human=alice@example.com&tool=" + url.QueryEscape(tool),
		"/servers/acme/tracker", "/agents", "/sessions", "/approvals", "/approvals/" + request,
		"/audit", "/audit?tool=" + escaped, "/audit?since=" + escaped, "/audit/" + w.Audit("event=call")[0].DecisionID,
	} {
		page := b.Get(w.url + path)
		if !strings.Contains(page.Body, "planted") {
			t.Errorf("%s (%d) does not show the text at all: %s", path, page.Status, page.Text())
		}
		if len(page.All("script", ".planted")) > 0 || strings.Contains(page.Text(), "\u202e") {
			t.Errorf("%s lets the text act:\n%s", path, page.Body)
		}
		if csp := page.Header.Get("Content-Security-Policy"); !strings.HasPrefix(csp, "default-src 'none'") || strings.Contains(csp, "unsafe") || strings.Contains(csp, "script") {
			t.Errorf("%s has the policy %q", path, csp)
		}
	}
}
