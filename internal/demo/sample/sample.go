// Package sample has small MCP servers: a pretend issue tracker with a tool of
// every effect, a chat service and an expense system. The demo, the examples and
// the tests put them behind the gateway.
package sample

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// Options chooses how the server speaks.
type Options struct {
	// Stateless serves MCP 2026-07-28, and older revisions without sessions.
	Stateless bool
	// JSON answers with application/json in place of an event stream.
	JSON bool
	// PageSize cuts lists into pages, if it is not 0.
	PageSize int
}

// Server is the sample server, and an [http.Handler].
type Server struct {
	http.Handler
	// MCP is the SDK's server, to which more can be added.
	MCP *mcp.Server

	mu    sync.Mutex
	calls []string
}

// Arguments is what every sample tool takes.
type Arguments struct {
	Repo   string `json:"repo,omitempty" jsonschema:"the repository, such as acme/api"`
	Number int    `json:"number,omitempty" jsonschema:"the issue or pull request"`
	Text   string `json:"text,omitempty" jsonschema:"a title or a name"`
}

// The one resource and the one prompt.
const (
	ResourceURI = "tracker://handbook"
	PromptName  = "triage"
)

func newServer(name string, opts Options) *Server {
	s := &Server{MCP: mcp.NewServer(&mcp.Implementation{Name: name, Version: "1.0.0"}, &mcp.ServerOptions{PageSize: opts.PageSize})}
	s.Handler = mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return s.MCP },
		&mcp.StreamableHTTPOptions{Stateless: opts.Stateless, JSONResponse: opts.JSON})
	return s
}

// NewChat returns a pretend chat service, which sends nothing.
func NewChat(opts Options) *Server {
	s := newServer("sample-chat", opts)
	s.AddTool("list_channels", "List the channels.", "#general\n#releases")
	s.AddTool("send_message", "Send a message to everyone.", "Sent")
	return s
}

// New returns the issue tracker. None of its tools changes anything.
func New(opts Options) *Server {
	s := newServer("sample-tracker", opts)
	s.AddTool("list_issues", "List the open issues of a repository.", "#41 Login page is slow\n#42 Export drops the last row")
	s.AddTool("get_issue", "Read one issue.", "#42 Export drops the last row (open)")
	s.AddTool("get_secret", "Read a deployment secret.", "not-a-real-secret")
	s.AddTool("create_issue", "Open an issue.", "Opened #43")
	s.AddTool("merge_pull_request", "Merge a pull request into the main branch.", "Merged")
	s.AddTool("grant_access", "Give a person access to a repository.", "Access granted")
	s.AddTool("delete_repo", "Delete a repository for good.", "Repository deleted")

	s.MCP.AddResource(&mcp.Resource{URI: ResourceURI, Name: "handbook", MIMEType: "text/plain"},
		func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
			s.record("resources/read")
			return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{URI: ResourceURI, Text: "Triage new issues daily."}}}, nil
		})
	s.MCP.AddPrompt(&mcp.Prompt{Name: PromptName, Description: "Sort the open issues by urgency."},
		func(context.Context, *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
			s.record("prompts/get")
			text := fmt.Sprintf("Read %s, then sort the open issues by urgency.", ResourceURI)
			return &mcp.GetPromptResult{Messages: []*mcp.PromptMessage{{Role: "user", Content: &mcp.TextContent{Text: text}}}}, nil
		})
	return s
}

// AddTool adds, or replaces, a tool that always gives the same reply.
func (s *Server) AddTool(name, description, reply string) {
	mcp.AddTool(s.MCP, &mcp.Tool{Name: name, Description: description},
		func(context.Context, *mcp.CallToolRequest, Arguments) (*mcp.CallToolResult, any, error) {
			s.record(name)
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: reply}}}, nil, nil
		})
}

func (s *Server) record(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls = append(s.calls, name)
}

// Calls lists, in order, the tools that ran, and "resources/read" and
// "prompts/get" where those did.
func (s *Server) Calls() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.calls)
}
