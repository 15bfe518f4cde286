package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
)

const (
	allowedTool = "get_issue"
	refusedTool = "merge_pull_request"
)

func (d *demo) callTools(ctx context.Context) error {
	d.out.step("Call the tracker through the gateway, with the MCP Go SDK")
	client := mcp.NewClient(&mcp.Implementation{Name: "mcpgate-demo", Version: "1"}, nil)
	session, err := client.Connect(ctx, &mcp.StreamableClientTransport{
		Endpoint:   d.mcpURL(),
		HTTPClient: oauth2.NewClient(ctx, oauth2.StaticTokenSource(&oauth2.Token{AccessToken: d.token})),
	}, nil)
	if err != nil {
		return fmt.Errorf("connecting to the gateway: %w", err)
	}
	defer session.Close()

	for _, show := range []func(context.Context, *mcp.ClientSession) error{d.showList, d.showAllowed, d.showRefused} {
		if err := show(ctx, session); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) showList(ctx context.Context, session *mcp.ClientSession) error {
	var names []string
	for tool, err := range session.Tools(ctx, nil) {
		if err != nil {
			return fmt.Errorf("listing the tools: %w", err)
		}
		names = append(names, tool.Name)
	}
	d.out.paragraph("The agent sees only the tools that it may call: " + strings.Join(names, ", "))
	return nil
}

func (d *demo) showAllowed(ctx context.Context, session *mcp.ClientSession) error {
	result, err := call(ctx, session, allowedTool)
	if err != nil {
		return fmt.Errorf("%s should have been allowed: %w", allowedTool, err)
	}
	d.out.blank()
	d.out.text(d.out.paint(green, "✓ allowed") + "  " + allowedTool)
	for _, content := range result.Content {
		if text, ok := content.(*mcp.TextContent); ok {
			d.out.quote(text.Text)
		}
	}
	return nil
}

func (d *demo) showRefused(ctx context.Context, session *mcp.ClientSession) error {
	_, err := call(ctx, session, refusedTool)
	if err == nil || strings.Contains(d.tracker.Log(), strconv.Quote(refusedTool)) {
		return fmt.Errorf("%s reached the tracker, and should have been refused", refusedTool)
	}
	var data struct{ Reason string }
	refusal, ok := errors.AsType[*jsonrpc.Error](err)
	if !ok || json.Unmarshal(refusal.Data, &data) != nil {
		return fmt.Errorf("calling %s: %w", refusedTool, err)
	}
	d.out.blank()
	d.out.text(fmt.Sprintf("%s  %s  (%s, code %d)", d.out.paint(red, "✗ refused"), refusedTool, data.Reason, refusal.Code))
	d.out.quote(refusal.Message)
	d.out.blank()
	d.out.paragraph("The refused call never reached the tracker.")
	return nil
}

func call(ctx context.Context, session *mcp.ClientSession, tool string) (*mcp.CallToolResult, error) {
	return session.CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: sample.Arguments{Repo: "acme/api", Number: 42}})
}
