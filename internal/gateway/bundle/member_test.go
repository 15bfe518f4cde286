package bundle_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func TestARefusalForWantOfAGrantNamesTheTool(t *testing.T) {
	f := start(t, sessions)
	alice := f.agent(f.token(model.High))
	f.Delete(model.KindGrant.Ref("acme", "wiki", "alice"))
	f.want(alice, "wiki_delete_repo", "no_grant")
	if records := f.Audit("tool=delete_repo&server=wiki&decision=deny"); len(records) != 1 {
		t.Errorf("the audit log has %+v", records)
	}
}

func TestACallThatIsAnsweredWithALostSessionIsNotRepeated(t *testing.T) {
	f := start(t, sessions)
	alice := f.agent(f.token(model.High))
	f.want(alice, "wiki_get_issue", allowed)
	var calls atomic.Int32
	f.wiki.become(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if !bytes.Contains(body, []byte(`"tools/call"`)) {
			r.Body = io.NopCloser(bytes.NewReader(body))
			f.wiki.ServeHTTP(w, r)
			return
		}
		calls.Add(1)
		w.Header().Set("Content-Type", mcp.TypeJSON)
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"error":{"code":1,"message":"invalid session at the database"}}`, []byte(rawjson.At(body).Get("id")))
	})
	if text := f.want(alice, "wiki_create_issue", "upstream_unavailable").Text(); calls.Load() != 1 || !strings.Contains(text, "may have run") {
		t.Errorf("sent %d times: %s", calls.Load(), text)
	}
}

func TestAListedURIDoesNotOutrankAnothersTemplate(t *testing.T) {
	f := start(t, sessions)
	page := func(_ context.Context, r *sdk.ReadResourceRequest) (*sdk.ReadResourceResult, error) {
		return &sdk.ReadResourceResult{Contents: []*sdk.ResourceContents{{URI: r.Params.URI, Text: "text"}}}, nil
	}
	f.wiki.MCP.AddResourceTemplate(&sdk.ResourceTemplate{Name: "page", URITemplate: "wiki://pages/{name}"}, page)
	f.tracker.MCP.AddResource(&sdk.Resource{Name: "home", URI: "wiki://pages/home"}, page)
	alice := f.agent(f.token(model.High))
	for uri, want := range map[string]string{"wiki://pages/other": allowed, "wiki://pages/home": "resource_unknown"} {
		daemontest.Eventually(t, uri+" is "+want, func() bool { return alice.Request("resources/read", `{"uri":"`+uri+`"}`).Outcome() == want })
	}
}

func TestAReadListsNothingWhereOneMemberHasResources(t *testing.T) {
	f := start(t, sessions)
	bare := sdk.NewServer(&sdk.Implementation{Name: "bare", Version: "1"}, nil)
	f.wiki.become(sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return bare }, nil).ServeHTTP)
	alice := f.agent(f.token(model.High))
	read := func() string { return alice.Request("resources/read", `{"uri":"`+sample.ResourceURI+`"}`).Outcome() }
	lists := func() int { return len(f.Audit("event=call&method=resources/list")) }
	daemontest.Eventually(t, "both members have answered a list", func() bool {
		return !strings.Contains(alice.Request("resources/list", `{}`).Text(), "mcpgate/unavailable")
	})
	if before, got := lists(), read(); before == 0 || got != allowed || lists() != before {
		t.Errorf("the read was %s, and the lists went from %d to %d", got, before, lists())
	}
	f.Put(&model.Grant{Host: "acme", Server: "tracker", Name: "alice", Human: "alice@example.com", MaxTrust: model.High, AllowedEffects: []model.Effect{model.Write}})
	if got := read(); got != string(policy.SideEffectNotAllowed) {
		t.Errorf("with no grant to read: %s", got)
	}
}

func TestAMemberThatChangesItsRevisionIsGreetedAgain(t *testing.T) {
	f := start(t, stateless)
	alice := f.agent(f.token(model.High))
	f.want(alice, "wiki_get_issue", allowed)
	f.want(alice, "wiki_get_issue", allowed) // by now the member session is in memory
	older := startUpstream(t, sessions)
	f.wiki.become(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(mcp.HeaderVersion) == stateless {
			http.Error(w, "this server no longer speaks "+stateless, http.StatusBadRequest)
		} else {
			older.ServeHTTP(w, r)
		}
	})
	if first, second := alice.Call("wiki_get_issue").Outcome(), alice.Call("wiki_get_issue").Outcome(); first == allowed || second != allowed || len(older.Calls()) != 1 {
		t.Errorf("got %s and then %s, and the server ran %q", first, second, older.Calls())
	}
}

func TestACallDoesNotReadItsMemberSessionFromRedis(t *testing.T) {
	redis := redistest.Start(t)
	f := start(t, stateless, func(c *daemon.Config) {
		c.Redis, c.SecretKey, c.MaxStaleness = redis.URL+"?read_timeout=30s&dial_timeout=30s", sealed.Generate(), time.Minute
	})
	alice, client := f.agent(f.token(model.High)), redis.Client()
	reads := func() (n int) {
		_, stats, _ := strings.Cut(client.Info(t.Context(), "commandstats").Val(), "cmdstat_hget:")
		_, err := fmt.Sscanf(stats, "calls=%d", &n)
		must(t, err)
		return n
	}
	f.want(alice, "wiki_get_issue", allowed)
	const calls = 100
	before := reads()
	for range calls {
		f.want(alice, "wiki_get_issue", allowed)
	}
	got := reads() - before
	if t.Logf("%d calls took %d reads", calls, got); got >= calls/2 { // the daemon's own chores read too
		t.Fail()
	}
}
