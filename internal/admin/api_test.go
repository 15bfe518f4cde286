package admin_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/admin"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func start(t *testing.T) (*daemontest.Daemon, *daemontest.Upstream) {
	t.Helper()
	t.Parallel()
	d, up := daemontest.Start(t), daemontest.StartUpstream(t, sample.Options{})
	d.Put(&model.Host{Name: "acme", URL: d.GatewayURL}, &model.Server{Host: "acme", Name: "git", URL: up.URL})
	return d, up
}

func grant(trust model.Trust) *model.Grant {
	return &model.Grant{Host: "acme", Server: "git", Name: "alice", Human: "alice@example.com", MaxTrust: trust}
}

// send makes a request with the admin token, unless header replaces it.
func send(t *testing.T, d *daemontest.Daemon, route, body string, header ...string) (int, string) {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	req, err := http.NewRequest(method, d.AdminURL+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+daemontest.AdminToken)
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	data, _ := io.ReadAll(resp.Body)
	return resp.StatusCode, string(data)
}

func TestEveryRouteNeedsTheAdminToken(t *testing.T) {
	d, _ := start(t)
	agent := d.Token("acme", "git", "alice@example.com", "bot", model.High)
	names := strings.NewReplacer("{host}", "acme", "{server}", "git", "{", "", "}", "")
	for _, route := range admin.Routes() {
		want := http.StatusUnauthorized
		if !strings.Contains(route, "/v1/") {
			want = http.StatusOK
		}
		for _, auth := range []string{"", "Bearer ", "Bearer wrong", "Basic " + daemontest.AdminToken, "Bearer " + agent} {
			if status, _ := send(t, d, names.Replace(route), "{}", "Authorization", auth); status != want {
				t.Errorf("%s with %.12q: %d, want %d", route, auth, status, want)
			}
		}
	}
	if status, body := send(t, d, "GET /v1/hosts/acme/servers", ""); status != http.StatusOK || !strings.Contains(body, `"name":"git"`) {
		t.Errorf("with the token: %d %s", status, body)
	}
}

func TestBadRequestsAreExplainedAndChangeNothing(t *testing.T) {
	d, _ := start(t)
	const put, fields = "PUT /v1/hosts/acme/servers/git/grants/g", `"host":"acme","server":"git","name":"g","human":"a@example.com","max_trust":"low"`
	before := len(d.Audit("event=admin"))
	for _, c := range []struct {
		route, body string
		status      int
		want        string
	}{
		{put, `{` + fields + `,"deny_tool":["x"]}`, 400, `\"deny_tool\" is not an attribute`},
		{put, `{` + fields + `,"Deny_Tools":["x"]}`, 400, "not an attribute"},
		{put, `{` + fields + `,"max_trust":"high"}`, 400, "each key given once"},
		{put, `{` + fields + `} {}`, 400, "one JSON value"},
		{put, `{` + fields + `,"allow_tools":"x"}`, 400, "/allow_tools"},
		{put, `{` + fields + `,"allow_tools":[null]}`, 400, "must not be empty"},
		{put, `{` + fields + `,"expires_at":"tomorrow"}`, 400, "RFC 3339"},
		{put, `null`, 400, "for no one"},
		{put, strings.Repeat(" ", 4<<20+1), 413, "limit of 4194304 bytes"},
		{put + "2", `{` + fields + `}`, 400, "make them agree"},
		{"PUT /v1/hosts/no/teams/t", `{"host":"no","name":"t"}`, 404, `host \"no\" does not exist`},
		{"PUT /v1/hosts/twin", `{"name":"twin","url":"` + d.GatewayURL + `/"}`, 409, "already answers"},
		{"GET /v1/hosts/no/servers", "", 404, `"not_found"`},
		{"GET /v1/host/acme", "", 404, `"no_such_route"`},
		{"GET /v1/sessions?humans=a", "", 400, "unknown or repeated"},
		{"GET /v1/audit?decision=denied", "", 400, "use one of"},
		{"GET /v1/audit?since=yesterday", "", 400, "15m or 7d"},
		{"GET /v1/audit?after=x", "", 400, "not a cursor"},
		{"POST /v1/sessions/revoke", `{"human":""}`, 400, "say which sessions"},
		{"POST /v1/sessions/revoke", `{"id":"nope"}`, 404, "session list"},
		{"POST /v1/tokens", `{"host":"acme","server":"git","human":"a@example.com","agent":"b","trust":"low","ttl":"2d"}`, 400, "1s to 1d"},
		{"POST /v1/tokens", `{"host":"acme","server":"no","human":"a@example.com","agent":"b","trust":"low"}`, 404, "mcpgate_server"},
		{"POST /v1/hosts/acme/servers/git/decision", `{"tool":"get_issue"}`, 400, "say who makes the call"},
	} {
		if status, body := send(t, d, c.route, c.body, "If-None-Match", "*"); status != c.status || !strings.Contains(body, c.want) {
			t.Errorf("%s %.80s: %d %s, want %d and %q", c.route, c.body, status, body, c.status, c.want)
		}
	}
	if status, _ := send(t, d, put, `{`+fields+`}`); status != http.StatusPreconditionRequired {
		t.Errorf("a write with no condition: %d", status)
	}
	if after := len(d.Audit("event=admin")); after != before {
		t.Errorf("%d writes happened", after-before)
	}
}

func TestOfRacingWritesWithOneETagOneWins(t *testing.T) {
	d, _ := start(t)
	created, err := adminclient.Create(t.Context(), d.Admin, grant(model.Low))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := adminclient.Create(t.Context(), d.Admin, grant(model.High)); !adminapi.Is(err, adminapi.AlreadyExists) {
		t.Errorf("a second create: %v", err)
	}
	var won atomic.Int32
	var wg sync.WaitGroup
	for range 10 {
		wg.Go(func() {
			if _, err := adminclient.Update(t.Context(), d.Admin, grant(model.Medium), created.ETag); err == nil {
				won.Add(1)
			} else if !adminapi.Is(err, adminapi.Stale) {
				t.Error(err)
			}
		})
	}
	if wg.Wait(); won.Load() != 1 {
		t.Errorf("%d updates won", won.Load())
	}
	if err := d.Admin.Delete(t.Context(), grant("").Ref(), created.ETag); !adminapi.Is(err, adminapi.Stale) {
		t.Errorf("a stale delete: %v", err)
	}
}

func TestARepeatedCreateSucceedsOnlyWithItsKey(t *testing.T) {
	d, _ := start(t)
	create := func(key string) int {
		status, _ := send(t, d, "PUT /v1/hosts/acme/teams/t", `{"host":"acme","name":"t"}`, "If-None-Match", "*", "Idempotency-Key", key)
		return status
	}
	first := create("one")
	d.Restart()
	if again, other, none := create("one"), create("two"), create(""); first != 201 || again != 201 || other != 412 || none != 412 {
		t.Errorf("got %d, %d, %d, %d", first, again, other, none)
	}
	if n := len(d.Audit("method=team.create")); n != 1 {
		t.Errorf("%d creations recorded", n)
	}
}

func TestOddToolNamesHaveTheirOwnOverride(t *testing.T) {
	d, _ := start(t)
	names := []string{"a", "a/b", "a%2Fb", ".", "..", "../grants/x", "a b?c#d", "änderung"}
	for _, name := range names {
		d.Put(&model.ToolOverride{Host: "acme", Server: "git", Tool: name, Disabled: true})
	}
	d.Delete(model.KindToolOverride.Ref("acme", "git", "a"))
	d.Restart()
	for i, name := range names {
		got, err := adminclient.Get[*model.ToolOverride](t.Context(), d.Admin, model.KindToolOverride.Ref("acme", "git", name))
		if i == 0 && !adminapi.Is(err, adminapi.NotFound) || i > 0 && (err != nil || got.Object.Tool != name) {
			t.Errorf("%q: %+v, %v", name, got.Object, err)
		}
	}
}

func TestAServerDeclaredAgainInheritsNothing(t *testing.T) {
	d, up := start(t)
	sibling := &model.Server{Host: "acme", Name: "git-2", URL: up.URL}
	d.Put(grant(model.High), sibling)
	old := d.Token("acme", "git", "alice@example.com", "bot", model.High)
	if got := d.Call(up, old, "get_issue"); got != daemontest.Allowed {
		t.Fatal(got)
	}
	d.Delete(model.KindServer.Ref("acme", "git"))
	d.Put(&model.Server{Host: "acme", Name: "git", URL: up.URL})
	d.Restart()
	if got := d.Call(up, d.Token("acme", "git", "alice@example.com", "bot", model.High), "get_issue"); got != "no_grant" {
		t.Errorf("the old grant: %s", got)
	}
	d.Put(grant(model.High))
	if got := d.Call(up, old, "get_issue"); !strings.Contains(got, "Unauthorized") {
		t.Errorf("the old token: %s", got)
	}
	if _, err := adminclient.Get[*model.Server](t.Context(), d.Admin, sibling.Ref()); err != nil {
		t.Errorf("a server whose name starts alike: %v", err)
	}
}

func TestSecretsAreNeverReadable(t *testing.T) {
	d, up := start(t)
	const secret = "hunter2-hunter2"
	d.Put(&model.Server{Host: "acme", Name: "git", URL: up.URL, Headers: map[string]model.Secret{"X-Key": secret}}, grant(model.Low))
	token := d.Token("acme", "git", "alice@example.com", "bot", model.Low)
	d.Restart()
	if got := d.Call(up, token, "get_issue"); got != daemontest.Allowed || up.Headers()[len(up.Headers())-1].Get("X-Key") != secret {
		t.Errorf("after a restart the call is %s, or lacks the credential", got)
	}
	texts := map[string]string{}
	_, texts["get"] = send(t, d, "GET /v1/hosts/acme/servers/git", "")
	_, texts["list"] = send(t, d, "GET /v1/hosts/acme/servers", "")
	for _, bad := range []string{`{"X":"` + secret + `\n"}`, `{"X: ` + secret + `":""}`, `"` + secret + `"`, `{"X":["` + secret + `"]}`, `{"X: ` + secret + `":1}`} {
		var status int
		status, texts[bad] = send(t, d, "PUT /v1/hosts/acme/servers/git", `{"host":"acme","name":"git","url":"http://u:`+secret+`@127.0.0.1:1","headers":`+bad+`}`, "If-Match", "*")
		if status != http.StatusBadRequest {
			t.Errorf("%s: %d", bad, status)
		}
	}
	d.Stop()
	texts["log"] = d.Log.String()
	for _, file := range []string{"mcpgate.db", "audit/00000001.jsonl"} {
		data, err := os.ReadFile(filepath.Join(d.Config.DataDir, file))
		if err != nil {
			t.Fatal(err)
		}
		texts[file] = string(data)
	}
	for where, text := range texts {
		for _, hidden := range []string{secret, token, daemontest.AdminToken, `"scalar"`} {
			if strings.Contains(text, hidden) {
				t.Errorf("%s shows %.20s", where, hidden)
			}
		}
	}
}

func TestRevocationSelectsByEveryField(t *testing.T) {
	d, up := start(t)
	d.Put(grant(model.Low))
	bot, editor := d.Token("acme", "git", "Alice@Example.com", "bot", model.Low), d.Token("acme", "git", "alice@example.com", "editor", model.Low)
	revoked, err := d.Admin.RevokeSessions(t.Context(), adminapi.SessionFilter{Human: "ALICE@example.com", Agent: "bot"})
	if err != nil || len(revoked) != 1 || revoked[0].Status != "revoked" {
		t.Fatalf("%+v, %v", revoked, err)
	}
	d.Restart()
	if got := d.Call(up, bot, "get_issue"); !strings.Contains(got, "Unauthorized") {
		t.Errorf("the revoked session: %s", got)
	}
	if got := d.Call(up, editor, "get_issue"); got != daemontest.Allowed {
		t.Errorf("the other session: %s", got)
	}
	active, _ := d.Admin.Sessions(t.Context(), adminapi.SessionFilter{}, false)
	all, _ := d.Admin.Sessions(t.Context(), adminapi.SessionFilter{}, true)
	if len(active) != 1 || len(all) != 2 || len(d.Audit("method=session.revoke")) != 1 {
		t.Errorf("%d active of %d", len(active), len(all))
	}
}

func TestASwitchInAQueryIsTrueOrFalse(t *testing.T) {
	d, _ := start(t)
	for query, want := range map[string]int{"all=true": http.StatusOK, "all=false": http.StatusOK, "all=1": http.StatusBadRequest, "all": http.StatusBadRequest} {
		if status, body := send(t, d, "GET /v1/sessions?"+query, ""); status != want {
			t.Errorf("%s: %d %s, want %d", query, status, body, want)
		}
	}
}
