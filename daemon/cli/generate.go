package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminclient"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/hclgen"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/review"
)

type exportCmd struct {
	connection
	Host       string `placeholder:"NAME" help:"Only this host."`
	Standalone bool   `help:"Add the terraform block that an empty folder needs."`
}

func (c *exportCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	live, err := client.Policy(ctx, adminclient.PolicyQuery{Host: c.Host})
	if err != nil {
		return err
	}
	_, err = con.out.Write(hclgen.Export(live.Snapshot, c.Standalone))
	return err
}

type suggestCmd struct {
	connection
	Since  string `default:"30d" help:"How far back to look."`
	Host   string `placeholder:"NAME" help:"Only on this host."`
	Server string `placeholder:"NAME" help:"Only on this server."`
	Format string `default:"hcl" enum:"hcl,json" help:"Print hcl, or json."`
}

func (c *suggestCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	if _, err := policy.ParseDuration(c.Since); err != nil {
		return fmt.Errorf("--since: %w", err)
	}
	live, err := client.Policy(ctx, adminclient.PolicyQuery{Host: c.Host, Server: c.Server})
	if err != nil {
		return err
	}
	usage, err := client.Usage(ctx, c.Since, c.Host, c.Server)
	if err != nil {
		return err
	}
	con.warn(usage.Warnings)
	suggestions := review.Suggest(live.Snapshot, live.Tools, usage.Items, time.Now())
	if c.Format == "json" {
		return printJSON(con.out, suggestions)
	}
	_, err = con.out.Write(hclgen.Suggestions(suggestions, c.Since))
	return err
}
