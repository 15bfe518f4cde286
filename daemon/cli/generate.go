package cli

import (
	"context"
	"time"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/hclgen"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

type exportCmd struct {
	connection
	Host       string `placeholder:"NAME" help:"Only on this host."`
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
	serverFilter
	Since  string `default:"30d" help:"Look at the calls from this RFC 3339 time, or this long ago: 15m, 7d."`
	Format string `default:"hcl" enum:"hcl,text,json" help:"Print hcl (for which text is another name), or json."`
}

func (c *suggestCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	live, err := client.Policy(ctx, adminclient.PolicyQuery{Host: c.Host, Server: c.Server})
	if err != nil {
		return err
	}
	used, err := client.Usage(ctx, c.Since, c.Host, c.Server)
	if err != nil {
		return err
	}
	con.warn(used.Warnings)
	suggestions := review.Suggest(live.Snapshot, live.Tools, used.Items, time.Now())
	if c.Format == "json" {
		return printJSON(con.out, suggestions)
	}
	window := c.Since
	if since, err := model.ParseTime(c.Since); err == nil {
		window = time.Since(since).Round(time.Second).String()
	}
	_, err = con.out.Write(hclgen.Suggestions(suggestions, window))
	return err
}
