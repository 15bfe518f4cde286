package mcpproxy_test

import (
	"context"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// connect connects the Go SDK's client, as alice, in one revision.
func connect(t *testing.T, gate *daemontest.Gate, revision string, opts *sdk.ClientOptions) *sdk.ClientSession {
	t.Helper()
	agent := gate.Agent(t, "alice")
	transport := &sdk.StreamableClientTransport{Endpoint: agent.URL, HTTPClient: &http.Client{Transport: daemontest.Bearer(agent.Token)}}
	session, err := sdk.NewClient(&sdk.Implementation{Name: "test"}, opts).Connect(t.Context(), transport, &sdk.ClientSessionOptions{ProtocolVersion: revision})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = session.Close() })
	if got := session.InitializeResult().ProtocolVersion; got != revision {
		t.Fatalf("negotiated %s, want %s", got, revision)
	}
	return session
}

// withTool starts a gate before an SDK server that has the one tool "get_work".
func withTool(t *testing.T, opts *sdk.StreamableHTTPOptions, handler sdk.ToolHandler) *daemontest.Gate {
	server := sdk.NewServer(&sdk.Implementation{Name: "test"}, nil)
	server.AddTool(&sdk.Tool{Name: "get_work", InputSchema: map[string]any{"type": "object"}}, handler)
	return daemontest.StartGate(t, daemontest.Serve(t, sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return server }, opts)))
}

func wantCall(t *testing.T, session *sdk.ClientSession, tool, want string) {
	t.Helper()
	if _, err := session.CallTool(t.Context(), &sdk.CallToolParams{Name: tool}); daemontest.Outcome(err) != want {
		t.Errorf("%s: got %v, want %s", tool, err, want)
	}
}

func eachRevision(t *testing.T, test func(t *testing.T, revision string)) {
	t.Parallel()
	for _, revision := range revisions {
		t.Run(revision, func(t *testing.T) {
			t.Parallel()
			test(t, revision)
		})
	}
}

func TestSDKIsAllowedAndRefused(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		for _, asJSON := range []bool{false, true} {
			up := daemontest.StartUpstream(t, sample.Options{Stateless: revision == modern, JSON: asJSON, PageSize: 2})
			gate := daemontest.StartGate(t, up.URL)
			gate.SetGrant("alice", model.Grant{MaxTrust: model.Low, DenyTools: []string{"get_secret"}})
			session := connect(t, gate, revision, nil)

			var listed []string
			for tool, err := range session.Tools(t.Context(), nil) {
				if err != nil {
					t.Fatal(err)
				}
				listed = append(listed, tool.Name)
			}
			if want := []string{"get_issue", "list_issues"}; !slices.Equal(listed, want) {
				t.Errorf("listed %q, want %q", listed, want)
			}
			wantCall(t, session, "delete_repo", "trust_too_low")
			wantCall(t, session, "get_secret", "tool_denied")
			wantCall(t, session, "Get_Issue", "tool_unknown")
			wantCall(t, session, "get_issue", allowed)
			if _, err := session.ReadResource(t.Context(), &sdk.ReadResourceParams{URI: sample.ResourceURI}); err != nil {
				t.Error(err)
			}
			if got, want := up.Calls(), []string{"get_issue", "resources/read"}; !slices.Equal(got, want) {
				t.Errorf("the upstream ran %q, want %q", got, want)
			}
		}
	})
}

func TestSDKFallsBackToInitialize(t *testing.T) {
	t.Parallel()
	up := daemontest.StartUpstream(t, sample.Options{})
	gate := daemontest.StartGate(t, up.URL)
	for person, want := range map[string]string{"alice": allowed, "carol": "no_grant"} {
		if got := gate.Call(up, gate.Agent(t, person).Token, "get_issue"); got != want {
			t.Errorf("%s: got %s, want %s", person, got, want)
		}
	}
}

// The tool reports progress and then works until it is cancelled: by the
// client, or by the gateway when the grant ends.
func TestSDKProgressThenCancellation(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		for grantEnds, want := range map[bool]string{false: context.Canceled.Error(), true: "tool_not_granted"} {
			cancelled := make(chan struct{})
			gate := withTool(t, &sdk.StreamableHTTPOptions{Stateless: revision == modern, PropagateRequestCancellation: revision == modern},
				func(ctx context.Context, req *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
					_ = req.Session.NotifyProgress(ctx, &sdk.ProgressNotificationParams{ProgressToken: req.Params.GetProgressToken(), Progress: 1})
					select {
					case <-ctx.Done():
						close(cancelled)
					case <-t.Context().Done():
					}
					return nil, context.Canceled
				})
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			session := connect(t, gate, revision, &sdk.ClientOptions{
				ProgressNotificationHandler: func(context.Context, *sdk.ProgressNotificationClientRequest) {
					if grantEnds {
						gate.SetGrant("alice", model.Grant{AllowTools: []string{}})
					} else {
						cancel()
					}
				},
			})
			if _, err := session.CallTool(ctx, &sdk.CallToolParams{Name: "get_work", Meta: sdk.Meta{"progressToken": "p"}}); daemontest.Outcome(err) != want {
				t.Errorf("got %v, want %s", err, want)
			}
			daemontest.Receive(t, cancelled)
		}
	})
}

// Before 2026-07-28 the SDK's server sends the question as a request of its
// own. From then on it answers input_required, and the client calls again.
func TestSDKServerAsksTheClient(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		for grantEnds, want := range map[bool]string{false: allowed, true: "tool_not_granted"} {
			if grantEnds && revision != modern {
				continue // there is no second call to refuse
			}
			var answered atomic.Bool
			gate := withTool(t, &sdk.StreamableHTTPOptions{Stateless: revision == modern},
				func(_ context.Context, req *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
					if req.Params.InputResponses == nil {
						return &sdk.CallToolResult{InputRequests: sdk.InputRequestMap{"sure": &sdk.ElicitParams{Message: "Sure?"}}, RequestState: "asked"}, nil
					}
					answered.Store(req.Params.RequestState == "asked")
					return &sdk.CallToolResult{}, nil
				})
			session := connect(t, gate, revision, &sdk.ClientOptions{
				ElicitationHandler: func(context.Context, *sdk.ElicitRequest) (*sdk.ElicitResult, error) {
					if grantEnds {
						gate.SetGrant("alice", model.Grant{AllowTools: []string{}})
					}
					return &sdk.ElicitResult{Action: "decline"}, nil
				},
			})
			wantCall(t, session, "get_work", want)
			if answered.Load() == grantEnds {
				t.Errorf("the grant ended: %t; the tool went on: %t", grantEnds, answered.Load())
			}
		}
	})
}

func TestSDKResumes(t *testing.T) {
	t.Parallel()
	var runs atomic.Int32
	gate := withTool(t, &sdk.StreamableHTTPOptions{EventStore: sdk.NewMemoryEventStore(nil)},
		func(_ context.Context, req *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
			runs.Add(1)
			req.Extra.CloseSSEStream(sdk.CloseSSEStreamArgs{RetryAfter: time.Millisecond})
			return &sdk.CallToolResult{}, nil
		})
	wantCall(t, connect(t, gate, legacy, nil), "get_work", allowed)
	if records := gate.Audit("tool=get_work"); runs.Load() != 1 || len(records) != 2 || records[1].Method != mcp.MethodOpenStream {
		t.Errorf("the tool ran %d times, with the records %+v", runs.Load(), records)
	}
}

func TestSDKHearsOfNewTools(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		up := daemontest.StartUpstream(t, sample.Options{Stateless: revision == modern})
		var heard atomic.Bool
		session := connect(t, daemontest.StartGate(t, up.URL), revision, &sdk.ClientOptions{
			ToolListChangedHandler: func(context.Context, *sdk.ToolListChangedRequest) { heard.Store(true) },
		})
		// The client subscribes in the background, so it may miss the first change.
		up.MCP.RemoveTools("get_issue")
		daemontest.Eventually(t, "the client hears of a change", func() bool {
			up.AddTool("get_label", "", "")
			return heard.Load()
		})
		wantCall(t, session, "get_issue", "tool_unknown")
		wantCall(t, session, "get_label", allowed)
	})
}
