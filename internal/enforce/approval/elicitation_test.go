package approval_test

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	legacy = "2025-11-25"
	modern = "2026-07-28"
)

// sdk is the Go SDK's client before a real server, on which create_issue needs approval.
type sdk struct {
	*daemontest.Gate
	up      *daemontest.Upstream
	session *mcp.ClientSession
}

// connect makes a client that takes links if open is set. open returns the person's action.
func connect(t *testing.T, revision string, open func(s *sdk, id string) string) *sdk {
	s := &sdk{up: daemontest.StartUpstream(t, sample.Options{Stateless: revision == modern})}
	s.Gate = daemontest.StartGate(t, s.up.URL)
	s.RequireApproval("create_issue")
	opts := new(mcp.ClientOptions)
	if open != nil {
		opts.Capabilities = &mcp.ClientCapabilities{Elicitation: &mcp.ElicitationCapabilities{URL: &mcp.URLElicitationCapabilities{}}}
		opts.ElicitationHandler = func(_ context.Context, r *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: open(s, strings.TrimPrefix(r.Params.URL, s.GatewayURL+"/approvals/"))}, nil
		}
	}
	agent := s.Agent(t, "alice")
	var err error
	s.session, err = mcp.NewClient(&mcp.Implementation{Name: "test"}, opts).Connect(t.Context(),
		&mcp.StreamableClientTransport{Endpoint: agent.URL, HTTPClient: &http.Client{Transport: daemontest.Bearer(agent.Token)}},
		&mcp.ClientSessionOptions{ProtocolVersion: revision})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.session.Close() })
	return s
}

type errorData struct {
	ID           string `json:"approval_id"`
	Elicitations []mcp.ElicitParams
}

// want calls the tool, and checks the outcome and how often it has run in all.
func (s *sdk) want(t *testing.T, outcome string, runs int) (code int64, data errorData) {
	t.Helper()
	_, err := s.session.CallTool(t.Context(), &mcp.CallToolParams{Name: "create_issue", Arguments: sample.Arguments{Text: "Slow"}})
	if daemontest.Outcome(err) != outcome || len(s.up.Calls()) != runs {
		t.Fatalf("got %v after %d runs, want %s after %d", err, len(s.up.Calls()), outcome, runs)
	}
	if rpc, ok := errors.AsType[*jsonrpc.Error](err); ok && json.Unmarshal(rpc.Data, &data) == nil {
		code = rpc.Code
	}
	return code, data
}

func TestAClientThatOpensNoLinksGetsAPlainError(t *testing.T) {
	t.Parallel()
	for _, revision := range []string{legacy, modern} {
		s := connect(t, revision, nil)
		code, data := s.want(t, "approval_required", 0)
		if code != -31428 || data.Elicitations != nil {
			t.Errorf("%s: code %d, %+v", revision, code, data)
		}
		s.Decide(data.ID, true)
		s.want(t, allowed, 1)
	}
}

func TestALinkIsElicitedByAnError(t *testing.T) {
	t.Parallel()
	s := connect(t, legacy, func(*sdk, string) string { return "accept" })
	s.Restart()
	code, data := s.want(t, "approval_required", 0)
	if code != mcp.CodeURLElicitationRequired || len(data.Elicitations) != 1 {
		t.Fatalf("code %d, %+v", code, data)
	}
	if e := data.Elicitations[0]; e.Mode != "url" || e.ElicitationID == "" || e.Message == "" || e.URL != s.WantStatus(data.ID, "pending").URL {
		t.Errorf("elicited %+v", e)
	}
	s.Decide(data.ID, true)
	s.want(t, allowed, 1)
}

func TestALinkIsElicitedAsInput(t *testing.T) {
	t.Parallel()
	var opened atomic.Int32
	s := connect(t, modern, func(s *sdk, id string) string {
		// At first the client says yes, and no one has decided.
		if n := opened.Add(1); n > 1 {
			s.Decide(id, n == 2)
		}
		return "accept"
	})
	s.want(t, "approval_required", 0)
	s.want(t, allowed, 1)
	s.want(t, "approval_denied", 1)
	s.want(t, "approval_denied", 1)
	if opened.Load() != 3 {
		t.Errorf("the link was opened %d times, want 3", opened.Load())
	}
}

func TestOneApprovalLastsThroughTheServersOwnQuestion(t *testing.T) {
	t.Parallel()
	var approvals, finished atomic.Int32
	s := connect(t, modern, func(s *sdk, id string) string {
		approvals.Add(1)
		s.Decide(id, true)
		return "accept"
	})
	s.up.MCP.AddTool(&mcp.Tool{Name: "create_issue", InputSchema: map[string]any{"type": "object"}},
		func(_ context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			if len(r.Params.InputResponses) > 0 {
				t.Errorf("the server got the gateway's own input: %v", r.Params.InputResponses)
			}
			if r.Params.RequestState == "" {
				return &mcp.CallToolResult{RequestState: "half done"}, nil
			}
			finished.Add(1)
			return &mcp.CallToolResult{}, nil
		})
	for n := int32(1); n <= 2; n++ {
		if s.want(t, allowed, 0); approvals.Load() != n || finished.Load() != n {
			t.Errorf("call %d: %d approvals, %d finished", n, approvals.Load(), finished.Load())
		}
	}
}
