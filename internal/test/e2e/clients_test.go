package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

const (
	sessionRevision   = "2025-11-25"
	statelessRevision = "2026-07-28"
)

// report is what a client saw, in the order of its requests.
type report struct {
	Revision   string
	Tools      []string
	Allowed    string
	Refusal    refusal
	Afterwards string
	Progress   string
	Build      string
	Elicited   string
}

type refusal struct {
	Code   int64
	Reason string
}

// client makes the requests of a report. It asks for an elicitation only if told to.
type client func(ctx context.Context, g *gateway, token string, elicit bool) report

func TestSDKClients(t *testing.T) {
	t.Parallel()
	clients := []struct {
		name   string
		newest string // the revision that it asks for
		run    client
	}{
		{"go", statelessRevision, goClient("")},
		{"go 2025-06-18", "2025-06-18", goClient("2025-06-18")},
		{"go 2025-03-26", "2025-03-26", goClient("2025-03-26")},
		{"typescript 1", sessionRevision, typeScriptClient("--sdk", "1")},
		{"typescript 2", sessionRevision, typeScriptClient("--sdk", "2")},
		{"typescript 2 negotiating", statelessRevision, typeScriptClient("--sdk", "2", "--negotiate")},
	}
	for name, stateless := range map[string]bool{"stateful": false, "stateless": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g, upstream := startGateway(t), daemontest.StartUpstream(t, sample.Options{Stateless: stateless})
			addBuildTools(upstream)
			addGreetingTool(upstream)
			g.applyQuickstart(upstream.URL)

			for _, c := range clients {
				t.Run(c.name, func(t *testing.T) {
					want := report{
						Revision:   c.newest,
						Tools:      []string{"create_issue", "get_greeting", "get_issue", "list_issues", "run_build", "update_build"},
						Allowed:    "#42 Export drops the last row (open)",
						Refusal:    refusal{Code: -31403, Reason: "trust_too_low"},
						Afterwards: "Opened #43",
						Progress:   "compiling",
						Build:      "built",
					}
					if !stateless {
						want.Revision = min(c.newest, sessionRevision)
					}
					// Before 2026-07-28 a server needs a session to ask a client anything,
					// and elicitation came with 2025-06-18.
					elicit := want.Revision == statelessRevision || !stateless && want.Revision >= "2025-06-18"
					if elicit {
						want.Elicited = "Hello, Alice"
					}

					g, before := g.in(t), len(upstream.Calls())
					ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
					defer cancel()
					got := c.run(ctx, g, g.token("tracker", alice, "assistant", model.Medium), elicit)
					if diff := cmp.Diff(want, got); diff != "" {
						t.Errorf("the client saw (-want +got):\n%s", diff)
					}
					if ran := upstream.Calls()[before:]; !slices.Equal(ran, []string{"get_issue", "create_issue"}) {
						t.Errorf("the upstream ran %q, want only the two allowed tools", ran)
					}
				})
			}
		})
	}
}

func textResult(text string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}
}

// addBuildTools adds run_build, which reports progress and then waits for a call
// of update_build. Clients make that call when they see the progress, so a
// gateway that held events back would never let a build end.
func addBuildTools(upstream *daemontest.Upstream) {
	finish := make(chan struct{}, 1)
	mcp.AddTool(upstream.MCP, &mcp.Tool{Name: "run_build"}, func(ctx context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
		progress := &mcp.ProgressNotificationParams{ProgressToken: req.Params.GetProgressToken(), Progress: 1, Message: "compiling"}
		if err := req.Session.NotifyProgress(ctx, progress); err != nil {
			return nil, nil, err
		}
		select {
		case <-finish:
			return textResult("built"), nil, nil
		case <-time.After(time.Minute):
			return nil, nil, errors.New("the client never saw the progress")
		}
	})
	mcp.AddTool(upstream.MCP, &mcp.Tool{Name: "update_build"}, func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
		finish <- struct{}{}
		return textResult("finishing"), nil, nil
	})
}

// addGreetingTool adds a tool that asks the client for a name. To a client that
// has a session, the SDK sends the question as a request of its own.
func addGreetingTool(upstream *daemontest.Upstream) {
	question := &mcp.ElicitParams{
		Message:         "Who is there?",
		RequestedSchema: map[string]any{"type": "object", "properties": map[string]any{"name": map[string]any{"type": "string"}}},
	}
	mcp.AddTool(upstream.MCP, &mcp.Tool{Name: "get_greeting"}, func(_ context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
		if answer, ok := req.Params.InputResponses["who"].(*mcp.ElicitResult); ok {
			return textResult(fmt.Sprint("Hello, ", answer.Content["name"])), nil, nil
		}
		return &mcp.CallToolResult{InputRequests: mcp.InputRequestMap{"who": question}}, nil, nil
	})
}

func typeScriptClient(flags ...string) client {
	return func(ctx context.Context, g *gateway, token string, elicit bool) (r report) {
		args := append([]string{nodeFile(g.t, "client.mjs"), "--url", g.mcpURL()}, flags...)
		if elicit {
			args = append(args, "--elicit")
		}
		cmd := g.Command(ctx, node(g.t), args...)
		cmd.Env = append(cmd.Env, "MCP_TOKEN="+token)
		out, err := rig.Output(cmd)
		check(g.t, err)
		check(g.t, json.Unmarshal([]byte(out), &r))
		return r
	}
}

// goClient asks for a revision, or for the SDK's newest if that is "".
func goClient(revision string) client {
	return func(ctx context.Context, g *gateway, token string, elicit bool) (r report) {
		t, progress := g.t, make(chan string, 1)
		session, err := mcp.NewClient(&mcp.Implementation{Name: "e2e", Version: "1"}, &mcp.ClientOptions{
			ProgressNotificationHandler: func(_ context.Context, req *mcp.ProgressNotificationClientRequest) {
				progress <- req.Params.Message
			},
			ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
				return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"name": "Alice"}}, nil
			},
		}).Connect(ctx,
			&mcp.StreamableClientTransport{Endpoint: g.mcpURL(), HTTPClient: &http.Client{Transport: daemontest.Bearer(token)}},
			&mcp.ClientSessionOptions{ProtocolVersion: revision})
		check(t, err)
		defer session.Close()

		r.Revision = session.InitializeResult().ProtocolVersion
		for tool, err := range session.Tools(ctx, nil) {
			check(t, err)
			r.Tools = append(r.Tools, tool.Name)
		}
		slices.Sort(r.Tools)
		r.Allowed = callForText(ctx, session, "get_issue")
		_, err = session.CallTool(ctx, &mcp.CallToolParams{Name: "delete_repo"})
		if rpc, ok := errors.AsType[*jsonrpc.Error](err); ok {
			r.Refusal = refusal{Code: rpc.Code, Reason: daemontest.Outcome(err)}
		}
		r.Afterwards = callForText(ctx, session, "create_issue")

		build := make(chan string, 1)
		go func() { build <- callForText(ctx, session, "run_build") }()
		select {
		case r.Progress = <-progress:
			callForText(ctx, session, "update_build")
			r.Build = <-build
		case r.Build = <-build:
		}
		if elicit {
			r.Elicited = callForText(ctx, session, "get_greeting")
		}
		return r
	}
}

// callForText calls a tool, asking for progress, and returns the text of its
// result or of its error.
func callForText(ctx context.Context, session *mcp.ClientSession, tool string) string {
	params := &mcp.CallToolParams{Name: tool}
	params.SetProgressToken(tool)
	result, err := session.CallTool(ctx, params)
	if err != nil {
		return err.Error()
	}
	var all string
	for _, content := range result.Content {
		if text, ok := content.(*mcp.TextContent); ok {
			all += text.Text
		}
	}
	return all
}
