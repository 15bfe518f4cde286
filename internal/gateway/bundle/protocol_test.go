package bundle_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/redistest"
)

func TestEveryPairingOfRevisions(t *testing.T) {
	eachPairing(t, func(t *testing.T, f *fixture, revision, _ string) {
		f.grant("wiki", model.Low)
		f.Put(&model.ToolOverride{Host: "acme", Server: "wiki", Tool: "get_secret", Disabled: true})
		f.wiki.MCP.AddResourceTemplate(&sdk.ResourceTemplate{Name: "page", URITemplate: "wiki://pages/{name}"}, func(_ context.Context, r *sdk.ReadResourceRequest) (*sdk.ReadResourceResult, error) {
			return &sdk.ReadResourceResult{Contents: []*sdk.ResourceContents{{URI: r.Params.URI, Text: "a page"}}}, nil
		})
		c := connect(t, f.GatewayURL, f.token(model.Medium), revision, nil)
		for tool, outcome := range map[string]string{
			"tracker_get_secret": allowed, "wiki_get_secret": "tool_disabled", "wiki_get_issue": allowed,
			"tracker_create_issue": allowed, "wiki_create_issue": "trust_too_low", "tracker_delete_repo": "trust_too_low",
			"get_issue": "tool_unknown", "Tracker_get_issue": "tool_unknown", "tracker_": "tool_unknown", "tracker_wiki_get_issue": "tool_unknown",
		} {
			f.ran(tool, outcome, func() string { return call(t, c, tool, nil) })
		}
		wantTools(t, c, "tracker_create_issue", "tracker_get_issue", "tracker_get_secret", "tracker_list_issues", "tracker_merge_pull_request", "wiki_get_issue", "wiki_list_issues")
		records := f.Audit("event=call&server=wiki&tool=get_issue")
		if len(records) != 1 || records[0].Bundle != "work" || records[0].EffectiveTrust != model.Low || records[0].Grant != "alice" {
			t.Errorf("the audit log has %+v", records)
		}

		getPrompt := func() string {
			_, err := c.GetPrompt(t.Context(), &sdk.GetPromptParams{Name: "tracker_triage"})
			return daemontest.Outcome(err)
		}
		read := func(uri string) func() string {
			return func() string {
				_, err := c.ReadResource(t.Context(), &sdk.ReadResourceParams{URI: uri})
				return daemontest.Outcome(err)
			}
		}
		if list, err := c.ListPrompts(t.Context(), nil); err != nil || len(list.Prompts) != 2 || list.Prompts[1].Name != "wiki_triage" {
			t.Errorf("the prompts are %+v, error %v", list, err)
		}
		f.ran("tracker_prompts/get", allowed, getPrompt)
		f.ran("tracker_resources/read", allowed, read(sample.ResourceURI))
		f.ran("", "resource_unknown", read("other://thing"))
		if got := read("wiki://pages/home")(); got != allowed {
			t.Errorf("reading by a template: %s", got)
		}
		_, err := c.Complete(t.Context(), &sdk.CompleteParams{Ref: &sdk.CompleteReference{Type: "ref/prompt", Name: "wiki_triage"}, Argument: sdk.CompleteParamsArgument{Name: "a"}})
		must(t, err)

		f.SetGrant("alice", model.Grant{AllowedEffects: []model.Effect{model.Write}})
		f.ran("", "side_effect_not_allowed", getPrompt)
		f.ran("", "resource_unknown", read(sample.ResourceURI))
	})
}

func TestProgressCancellationAndChanges(t *testing.T) {
	eachPairing(t, func(t *testing.T, f *fixture, revision, _ string) {
		progress, changed, stopped := make(chan string, 1), make(chan bool, 100), make(chan bool, 1)
		f.wiki.MCP.AddTool(&sdk.Tool{Name: "get_slowly", InputSchema: map[string]any{"type": "object"}}, func(ctx context.Context, r *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
			_ = r.Session.NotifyProgress(ctx, &sdk.ProgressNotificationParams{ProgressToken: r.Params.GetProgressToken(), Message: "half"})
			select {
			case <-ctx.Done():
				stopped <- true
			case <-t.Context().Done():
			}
			return nil, context.Canceled
		})
		c := connect(t, f.GatewayURL, f.token(model.Low), revision, &sdk.ClientOptions{
			ProgressNotificationHandler: func(_ context.Context, r *sdk.ProgressNotificationClientRequest) { progress <- r.Params.Message },
			ToolListChangedHandler:      func(context.Context, *sdk.ToolListChangedRequest) { changed <- true },
		})
		daemontest.Eventually(t, "a change is announced", func() bool {
			f.tracker.AddTool("get_news", "", "news")
			return len(changed) > 0
		})
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go func() {
			_, _ = c.CallTool(ctx, &sdk.CallToolParams{Name: "wiki_get_slowly", Meta: sdk.Meta{"progressToken": "p"}})
		}()
		if got := daemontest.Receive(t, progress); got != "half" {
			t.Errorf("the progress is %q", got)
		}
		cancel()
		if len(f.tracker.Calls()) > 0 {
			t.Error("the other member ran a call")
		}
		daemontest.Eventually(t, "the call is cut", func() bool {
			return slices.ContainsFunc(f.Audit("event=outcome&tool=get_slowly"), func(r audit.Record) bool { return r.Outcome == audit.Cut })
		})
		if strings.HasSuffix(t.Name(), sessions) { // the SDK's stateless server does not stop a handler
			daemontest.Receive(t, stopped)
		}
	})
}

func TestElicitationIsBridgedWithinAGeneration(t *testing.T) {
	eachPairing(t, func(t *testing.T, f *fixture, revision, server string) {
		f.wiki.MCP.AddTool(&sdk.Tool{Name: "get_name", InputSchema: map[string]any{"type": "object"}}, func(ctx context.Context, r *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
			say := func(text string) (*sdk.CallToolResult, error) {
				return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: text}}}, nil
			}
			question := &sdk.ElicitParams{Message: "May I?", RequestedSchema: map[string]any{"type": "object"}}
			if answer, ok := r.Params.InputResponses["q"].(*sdk.ElicitResult); ok {
				return say(answer.Action)
			} else if r.ClientCapabilities().Elicitation == nil {
				return say("not offered")
			} else if server == stateless {
				return &sdk.CallToolResult{InputRequests: sdk.InputRequestMap{"q": question}}, nil
			}
			answer, err := r.Session.Elicit(ctx, question)
			if err != nil {
				return nil, err
			}
			return say(answer.Action)
		})
		c := connect(t, f.GatewayURL, f.token(model.Low), revision, &sdk.ClientOptions{
			ElicitationHandler: func(context.Context, *sdk.ElicitRequest) (*sdk.ElicitResult, error) {
				return &sdk.ElicitResult{Action: "decline"}, nil
			},
		})
		result, err := c.CallTool(t.Context(), &sdk.CallToolParams{Name: "wiki_get_name"})
		must(t, err)
		if got, want := result.Content[0].(*sdk.TextContent).Text, map[bool]string{true: "decline", false: "not offered"}[revision == server]; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestBytesAndMirrors(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	schema := jsontext.Value(`{"type":"object","properties":{"region":{"type":"string","x-mcp-header":"Region"}}}`)
	f.wiki.MCP.AddTool(&sdk.Tool{Name: "get_echo", InputSchema: schema}, func(_ context.Context, r *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
		return &sdk.CallToolResult{StructuredContent: r.Params.Arguments, Content: []sdk.Content{&sdk.TextContent{Text: r.Extra.Header.Get("Mcp-Param-Region")}}}, nil
	})
	a := f.agent(f.token(model.Low))
	got := a.CallWith("wiki_get_echo", `{"region":"north","n":9007199254740993}`).Text()
	if !strings.Contains(got, `"n":9007199254740993`) || !strings.Contains(got, `"text":"north"`) || strings.Contains(got, "resultType") {
		t.Errorf("got %s", got)
	}
	a.Request("tasks/list", `{}`).Want(http.StatusOK, "method_not_allowed")
	a.Request("tools/list", `{"cursor":"x"}`).Want(http.StatusOK, "invalid_request")
	a.Post(`{"jsonrpc":"2.0","id":"wiki 00000000 1","result":{"action":"accept"}}`).Want(http.StatusBadRequest, "request_unknown")
	if got := a.Speaking("2099-01-01").Request("tools/list", `{}`); got.Status != http.StatusBadRequest || !strings.Contains(got.Text(), "-32022") {
		t.Errorf("an unknown revision got %d %s", got.Status, got.Text())
	}
	if got := a.Speaking(stateless).Request("tools/list", `{}`).Text(); !strings.Contains(got, `"cacheScope":"private"`) {
		t.Errorf("the list is not private: %s", got)
	}
}

func TestOneMemberDoesNotTakeTheOthersWithIt(t *testing.T) {
	t.Parallel()
	f := start(t, sessions)
	c := connect(t, f.GatewayURL, f.token(model.Low), sessions, nil)
	tracker := []string{"tracker_get_issue", "tracker_get_secret", "tracker_list_issues"}
	f.ran("wiki_get_issue", allowed, func() string { return call(t, c, "wiki_get_issue", nil) })

	fresh := sample.New(sample.Options{})
	f.wiki.become(fresh.ServeHTTP)
	if got := call(t, c, "wiki_get_issue", nil); got != allowed || len(fresh.Calls()) != 1 {
		t.Errorf("after a lost session: %s, and the server ran %q", got, fresh.Calls())
	}
	for _, status := range []int{http.StatusInternalServerError, http.StatusUnauthorized, http.StatusNotFound} {
		var calls atomic.Int32
		f.wiki.become(func(w http.ResponseWriter, r *http.Request) {
			if body, _ := io.ReadAll(r.Body); bytes.Contains(body, []byte("tools/call")) {
				calls.Add(1)
			}
			w.WriteHeader(status)
		})
		if got := call(t, c, "wiki_get_issue", nil); !strings.HasPrefix(got, "upstream_") || calls.Load() > 1 {
			t.Errorf("on %d: %s, after %d calls", status, got, calls.Load())
		}
		wantTools(t, c, tracker...)
		f.ran("tracker_get_issue", allowed, func() string { return call(t, c, "tracker_get_issue", nil) })
	}
	f.wiki.become(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
	list, err := c.ListTools(t.Context(), nil)
	if err != nil || len(list.Tools) != len(tracker) || fmt.Sprint(list.Meta["mcpgate/unavailable"]) != "[wiki]" {
		t.Errorf("with a member that hangs: %+v, error %v", list, err)
	}
}

func TestAMemberThatComesBackIsAnnounced(t *testing.T) {
	t.Parallel()
	f := start(t, sessions)
	f.wiki.become(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	a := f.agent(f.token(model.Low))
	stream := a.Do(http.MethodGet, "")
	daemontest.Eventually(t, "the member has failed", func() bool { return len(f.Audit("event=call&server=wiki&method=server/discover")) > 0 })
	f.wiki.become(f.wiki.ServeHTTP)
	if event := stream.Next(); event == nil || !bytes.Contains(event.Data, []byte("tools/list_changed")) {
		t.Errorf("the stream has %+v", event)
	}
	f.want(a, "wiki_get_issue", allowed)
	f.Revoke("alice")
	stream.Text() // it ends
}

func TestAStreamThatEndsEarlyIsResumedAndNotRepeated(t *testing.T) {
	t.Parallel()
	f := start(t, sessions)
	a := f.agent(f.token(model.Low))
	f.want(a, "wiki_get_issue", allowed)
	var lost atomic.Bool
	calls := make(chan []byte, 10)
	f.wiki.become(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", mcp.TypeSSE)
		switch body, _ := io.ReadAll(r.Body); {
		case bytes.Contains(body, []byte("tools/call")):
			calls <- rawjson.At(body).Get("id")
			fmt.Fprint(w, "id: first\ndata: \n\n")
		case r.Header.Get(mcp.HeaderLastEventID) != "first":
			r.Body = io.NopCloser(bytes.NewReader(body))
			f.wiki.ServeHTTP(w, r)
		case lost.Load():
			w.WriteHeader(http.StatusNotFound)
		default:
			fmt.Fprintf(w, "data: {\"jsonrpc\":\"2.0\",\"id\":%s,\"result\":{\"content\":[]}}\n\n", <-calls)
		}
	})
	a.Call("wiki_get_issue").Want(http.StatusOK, allowed)
	lost.Store(true)
	if a.Call("wiki_get_issue").Want(http.StatusOK, "upstream_bad_reply"); len(calls) != 1 {
		t.Errorf("a call that may have run was sent %d times", len(calls))
	}
}

func TestNamesThatDoNotFit(t *testing.T) {
	t.Parallel()
	f := start(t, stateless)
	b := &model.Bundle{Servers: []string{"wiki"}}
	long := "get_" + strings.Repeat("very_", 14) + "long"
	for _, name := range []string{long, long + "er", "get.page"} {
		f.wiki.AddTool(name, "", "")
		f.Put(&model.ToolOverride{Host: "acme", Server: "wiki", Tool: name, Effect: model.Read})
	}
	c := connect(t, f.GatewayURL, f.token(model.Low), stateless, nil)
	for _, name := range []string{long, long + "er", "get.page"} {
		exposed := b.Expose("wiki", name)
		f.ran("wiki_"+name, allowed, func() string { return call(t, c, exposed, nil) })
		f.ran("", "tool_unknown", func() string { return call(t, c, "wiki_"+name, nil) })
		if !regexp.MustCompile(`^wiki_[A-Za-z0-9_-]{1,59}$`).MatchString(exposed) || !slices.Contains(toolNames(t, c), exposed) {
			t.Errorf("%s is %s, in %q", name, exposed, toolNames(t, c))
		}
	}
	taken := b.Expose("wiki", "get.page")
	f.wiki.AddTool(strings.TrimPrefix(taken, "wiki_"), "", "")
	if names := toolNames(t, c); slices.Contains(names, taken) {
		t.Errorf("a name that two tools have is in %q", names)
	}
	f.ran("", "tool_unknown", func() string { return call(t, c, taken, nil) })
}

func TestTwoReplicas(t *testing.T) {
	t.Parallel()
	redis, key := redistest.Start(t), sealed.Generate()
	shared := func(c *daemon.Config) {
		c.Redis, c.SecretKey, c.MaxStaleness = redis.URL+"?read_timeout=30s&dial_timeout=30s", key, time.Minute
	}
	f := start(t, sessions, shared)
	addresses := map[string]string{"a": f.Config.Listen, "b": daemontest.Start(t, shared).Config.Listen}
	f.GatewayURL = daemontest.Serve(t, &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL.Scheme, r.Out.URL.Host = "http", addresses[r.In.Header.Get("X-Replica")]
	}})
	f.SetHost(model.Host{})
	began, stopped := make(chan bool, 1), make(chan bool, 1)
	f.wiki.MCP.AddTool(&sdk.Tool{Name: "get_slowly", InputSchema: map[string]any{"type": "object"}}, func(ctx context.Context, r *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
		_ = r.Session.NotifyProgress(ctx, &sdk.ProgressNotificationParams{ProgressToken: "p"})
		began <- true
		<-ctx.Done()
		stopped <- true
		return nil, ctx.Err()
	})
	a := f.agent(f.token(model.Low)).With("X-Replica", "a")
	a = a.With(mcp.HeaderSession, a.Request("initialize", `{}`).Header.Get(mcp.HeaderSession))
	b := a.With("X-Replica", "b")
	f.want(a, "wiki_get_issue", allowed)
	f.want(b, "wiki_get_issue", allowed)
	f.want(b, "wiki_create_issue", "trust_too_low")
	if opened := f.Audit("event=call&server=wiki&method=initialize"); len(opened) != 1 {
		t.Errorf("the member was initialized %d times", len(opened))
	}
	a.Call("wiki_get_slowly")
	daemontest.Receive(t, began)
	b.Post(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`).Want(http.StatusAccepted, allowed)
	daemontest.Receive(t, stopped)

	bob := f.Token("acme", "work", "bob@example.com", "helper", model.Low)
	f.want(a.With("Authorization", "Bearer "+bob), "tracker_get_issue", "transport_session_unknown")
	b.Do(http.MethodDelete, "")
	f.want(a, "wiki_get_issue", "transport_session_unknown")
}

func TestPublishedServersOverStdio(t *testing.T) {
	t.Parallel()
	published := daemontest.PublishedServers(t)
	f := start(t, stateless, published.Configure)
	for _, name := range []string{"filesystem", "memory"} {
		f.Put(&model.Server{Host: "acme", Name: name, Command: name})
		f.grant(name, model.High)
	}
	f.Put(&model.Bundle{Host: "acme", Name: "work", Servers: []string{"filesystem", "memory"}, Prefixes: map[string]string{"filesystem": "fs"}})
	notes := filepath.Join(published.Dir, "notes.txt")
	must(t, os.WriteFile(notes, []byte("hello"), 0o600))
	write := map[string]any{"path": notes, "content": "changed"}
	for _, revision := range []string{sessions, stateless} {
		low := connect(t, f.GatewayURL, f.token(model.Low), revision, nil)
		result, err := low.CallTool(t.Context(), &sdk.CallToolParams{Name: "fs_read_text_file", Arguments: map[string]any{"path": notes}})
		must(t, err)
		got := []string{result.Content[0].(*sdk.TextContent).Text, call(t, low, "fs_write_file", write), call(t, low, "memory_read_graph", map[string]any{})}
		text, _ := os.ReadFile(notes)
		if !slices.Equal(got, []string{"hello", "trust_too_low", allowed}) || string(text) != "hello" {
			t.Errorf("%s: got %q, and the file has %q", revision, got, text)
		}
		if names := toolNames(t, low); !slices.Contains(names, "memory_read_graph") || !slices.Contains(names, "fs_read_text_file") || slices.Contains(names, "fs_write_file") {
			t.Errorf("%s: the tools are %q", revision, names)
		}
		must(t, low.Close())
	}
	got := call(t, connect(t, f.GatewayURL, f.token(model.High), sessions, nil), "fs_write_file", write)
	if text, _ := os.ReadFile(notes); got != allowed || string(text) != "changed" {
		t.Errorf("with high trust: %s, and the file has %q", got, text)
	}
}
