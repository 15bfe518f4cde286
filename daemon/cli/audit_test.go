package cli

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestOneTraceJoinsACallItsApprovalItsRequestAndItsOutcome(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.RequireApproval("create_issue")
	for i, tc := range []struct {
		ending audit.Ending
		script func(*daemontest.Exchange)
	}{
		{audit.OK, func(x *daemontest.Exchange) { x.Answer(`{"content":[]}`) }},
		{audit.ToolError, func(x *daemontest.Exchange) { x.Answer(`{"content":[],"isError":true}`) }},
		{audit.RPCError, func(x *daemontest.Exchange) {
			x.Write(http.StatusOK, "application/json", strings.Replace(x.Response(`{"code":-32000,"message":"no"}`), `"result"`, `"error"`, 1))
		}},
		{audit.UpstreamFailure, func(x *daemontest.Exchange) { x.Write(http.StatusInternalServerError, "text/plain", "no") }},
		{audit.Cut, func(x *daemontest.Exchange) { c.Revoke("alice"); x.Await(nil) }},
	} {
		trace := fmt.Sprintf("%032x", i+1)
		agent := c.Agent(t, "alice").With("Traceparent", "00-"+trace+"-b7ad6b7169203331-01")
		c.Decide(c.Ask(agent, "create_issue", "{}"), true)
		c.Up.Script(tc.script)
		agent.CallWith("create_issue", "{}").Text()
		if sent := c.Up.WantReceived(t, 1)[0].R.Header.Get("Traceparent"); !strings.Contains(sent, trace) {
			t.Errorf("%s: the server got the trace %q", tc.ending, sent)
		}
		daemontest.Eventually(t, "the outcome is recorded", func() bool { return len(c.Audit("event=outcome&trace_id="+trace)) > 0 })

		records, want := c.Audit("trace_id="+trace), []string{"call deny", "approval allow", "call allow", "outcome " + string(tc.ending)}
		if tc.ending == audit.Cut {
			want = slices.Insert(want, 3, "call deny")
		}
		var got []string
		for _, r := range records {
			if got = append(got, fmt.Sprintf("%s %s%s", r.Event, r.Decision, r.Outcome)); r.TraceID != trace {
				t.Errorf("%+v is of another trace", r)
			}
		}
		if !slices.Equal(got, want) || records[2].DecisionID != records[len(records)-1].DecisionID {
			t.Fatalf("got %q, want %q, with the call's id on its outcome", got, want)
		}
		if out, _ := run(t, 0, "audit list --trace-id "+trace, against(c.Daemon)...); !strings.Contains(out, string(tc.ending)+" after ") ||
			strings.Contains(out, "HTTP 500") != (tc.ending == audit.UpstreamFailure) {
			t.Error(out)
		}
		// The outcome is the newer of the two records with this id.
		if out, _ := run(t, 0, "explain "+records[2].DecisionID, against(c.Daemon)...); !strings.Contains(out, string(records[2].Reason)) {
			t.Error(out)
		}
	}
}

func TestAuditListFilters(t *testing.T) {
	t.Parallel()
	c := daemontest.StartControlled(t)
	c.Put(&model.Server{Host: "acme", Name: "wiki", URL: c.Up.URL})
	c.Agent(t, "alice").Call("get_issue").Text()
	between := time.Now().UTC().Format(time.RFC3339Nano)
	daemontest.NewAgent(t, c.GatewayURL+"/mcp", c.Token("acme", "wiki", "bob@example.com", "editor", model.Low)).Call("send_message").Text()
	for flags, want := range map[string]string{
		"--until " + between: "alice", "--since " + between: "bob", "--human Bob@example.com": "bob", "--agent helper": "alice", "--server wiki": "bob",
		"--tool get_issue": "alice", "--decision deny": "bob", "--trace-id " + c.Audit("tool=get_issue")[0].TraceID: "alice",
	} {
		if out, _ := run(t, 0, "audit list --event call "+flags, against(c.Daemon)...); strings.Count(out, "\n") != 2 || !strings.Contains(out, want+"@") {
			t.Errorf("%s: %s", flags, out)
		}
	}
}

// auditFlags configures a daemon as the command line would.
func auditFlags(t *testing.T, line string) func(*daemon.Config) {
	return func(cfg *daemon.Config) {
		if _, err := kong.Must(&cfg.AuditConfig).Parse(strings.Fields(line)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestStandardOutputHasTheRecordsOnlyIfAsked(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--audit-stdout", ""} {
		out := new(daemontest.Buffer)
		g := daemontest.StartGate(t, daemontest.StartScripted(t).URL, auditFlags(t, flag), func(cfg *daemon.Config) { cfg.Stdout = out })
		g.Agent(t, "alice").Call("get_issue").Text()
		g.Stop()
		want, err := os.ReadFile(filepath.Join(g.Config.DataDir, "audit", "00000001.jsonl"))
		if err != nil || !strings.Contains(string(want), "get_issue") {
			t.Fatalf("%s: %v", want, err)
		}
		if flag == "" {
			want = nil
		}
		if out.String() != string(want) {
			t.Errorf("with %q: got %s, want %s", flag, out, want)
		}
	}
}

func TestRetentionRemovesFilesAndTheRestVerifies(t *testing.T) {
	t.Parallel()
	// They share the wait for the daemons' chore.
	gates := map[string]*daemontest.Gate{}
	for _, flag := range []string{"--audit-max-size 8KiB", "--audit-max-age 1s", "--audit-max-age 90d"} {
		gates[flag] = daemontest.StartGate(t, daemontest.StartScripted(t).URL, auditFlags(t, "--audit-file-size 2KiB "+flag))
		for agent, n := gates[flag].Agent(t, "alice"), 0; n < 10; n++ {
			agent.Call("get_issue").Text()
		}
	}
	for flag, g := range gates {
		keeps := strings.HasSuffix(flag, "90d")
		daemontest.Eventually(t, "the log is maintained with "+flag, func() bool {
			_, err := os.Stat(filepath.Join(g.Config.DataDir, "audit", "00000001.jsonl"))
			return err != nil || keeps
		})
	}
	for flag, g := range gates {
		keeps := strings.HasSuffix(flag, "90d")
		if first := g.Audit("method=host.create"); (len(first) == 1) != keeps {
			t.Errorf("%s: the first record is %+v", flag, first)
		}
		g.Stop()
		if out, _ := run(t, 0, "audit verify --data-dir", g.Config.DataDir); strings.Contains(out, "retention has removed") == keeps {
			t.Errorf("%s: %s", flag, out)
		}
	}
}

func TestCommandsSayWhenRecordsMayBeMissing(t *testing.T) {
	t.Parallel()
	d := daemontest.Start(t)
	target, _ := url.Parse(d.AdminURL)
	proxy := httputil.NewSingleHostReverseProxy(target)
	polls := make(chan struct{}, 100)
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/v1/audit" && r.URL.Path != "/v1/usage" {
			proxy.ServeHTTP(w, r)
			return
		}
		if r.URL.Query().Has("after") {
			polls <- struct{}{}
		}
		w.Header().Set(adminapi.VersionHeader, "1")
		fmt.Fprint(w, `{"items":[],"warnings":[{"code":"audit_incomplete","message":"a replica is away"}]}`)
	}))
	defer front.Close()
	const want = "warning: a replica is away\n"
	flags := []string{"--endpoint", front.URL, "--admin-token", daemontest.AdminToken}
	for _, line := range []string{"audit list", "suggest"} {
		if _, stderr := run(t, 0, line, flags...); stderr != want {
			t.Errorf("%s: %q", line, stderr)
		}
	}
	ctx, stop := context.WithCancel(t.Context())
	go func() { <-polls; <-polls; stop() }()
	var stderr strings.Builder
	if Run(ctx, "", append([]string{"audit", "tail"}, flags...), nil, io.Discard, &stderr); stderr.String() != want {
		t.Errorf("tail: %q", stderr.String())
	}
}
