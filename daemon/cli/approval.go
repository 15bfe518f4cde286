package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
)

type approvalListCmd struct {
	subjectFilter
	format
	All bool `help:"Include requests that were decided, or expired, in the last day."`
}

func (c *approvalListCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	approvals, err := client.Approvals(ctx, c.sessions(), c.All)
	if err != nil {
		return err
	}
	if c.isJSON() {
		return printJSON(con.out, approvals)
	}
	rows := [][]string{{"ID", "STATUS", "KIND", "HUMAN", "AGENT", "SERVER", "TOOL", "EXPIRES"}}
	for _, a := range approvals {
		rows = append(rows, []string{a.ID, a.Status, a.Kind, a.Human, a.Agent, a.Host + "/" + a.Server, a.Tool, clock(a.ExpiresAt)})
	}
	return printTable(con.out, rows)
}

// oneApproval holds the arguments of the commands about one request.
type oneApproval struct {
	ID string `arg:"" help:"The request, from 'mcpgate approval list' or from the refusal."`
	format
}

func (c *oneApproval) print(con console, a adminapi.Approval, err error) error {
	if err != nil {
		return err
	}
	if c.isJSON() {
		return printJSON(con.out, a)
	}
	err = printTable(con.out, [][]string{
		{"status", a.Status}, {"kind", a.Kind}, {"human", a.Human}, {"agent", a.Agent}, {"server", a.Host + "/" + a.Server},
		{"tool", a.Tool + " (" + string(a.Effect) + ")"}, {"because", strings.Join(a.Because, " ")},
		{"approved by", strings.Join(a.ApprovedBy, ", ")}, {"denied by", a.DeniedBy}, {"expires", clock(a.ExpiresAt)}, {"page", a.URL},
	})
	if err == nil {
		_, err = fmt.Fprintln(con.out, plain.JSON(a.Arguments))
	}
	return err
}

type (
	approvalShowCmd    struct{ oneApproval }
	approvalApproveCmd struct{ oneApproval }
	approvalDenyCmd    struct{ oneApproval }
)

func (c *approvalShowCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	a, err := client.Approval(ctx, c.ID)
	return c.print(con, a, err)
}

func (c *approvalApproveCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	a, err := client.DecideApproval(ctx, c.ID, true)
	return c.print(con, a, err)
}

func (c *approvalDenyCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	a, err := client.DecideApproval(ctx, c.ID, false)
	return c.print(con, a, err)
}
