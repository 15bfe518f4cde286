package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"time"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/tfplan"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

type diffCmd struct {
	connection
	Plan   string `arg:"" optional:"" default:"-" name:"plan.json" help:"The output of 'terraform show -json PLAN', or - for standard input."`
	Format string `default:"text" enum:"text,markdown,json" help:"Print text, markdown for a pull request, or json."`
	FailOn string `default:"never" enum:"never,gain,destructive" help:"When to exit 3: never, gain (on any), or destructive (on the gain of such a tool). What is undetermined counts as both."`
	Replay string `placeholder:"DURATION" help:"Also decide the calls since this long ago, like 7d, under the planned policy."`
}

func (c *diffCmd) Run(ctx context.Context, con console) error {
	if _, err := model.ParseDuration(c.Replay); c.Replay != "" && err != nil {
		return usage.Errorf("--replay: %w", err)
	}
	// A large plan makes much short-lived garbage: trade some memory for time.
	defer debug.SetGCPercent(debug.SetGCPercent(200))
	plan, err := c.readPlan(con)
	if err != nil {
		return err
	}
	client, err := c.client()
	if err != nil {
		return err
	}
	live, err := client.Policy(ctx, adminclient.PolicyQuery{Refresh: true})
	if err != nil {
		return err
	}
	for _, catalogue := range live.Catalogues {
		if catalogue.Stale {
			fmt.Fprintf(con.err, "warning: %s/%s did not answer, so its last known tools are used\n", catalogue.Host, catalogue.Server)
		}
	}
	report := review.OfPlan(plan, live.Snapshot, live.Tools, time.Now())
	if c.Replay != "" {
		used, err := client.Usage(ctx, c.Replay, "", "")
		if err != nil {
			return err
		}
		con.warn(used.Warnings)
		report.AddReplay(c.Replay, used.Items)
	}
	write := map[string]func(io.Writer) error{"text": report.WriteText, "markdown": report.WriteMarkdown, "json": report.WriteJSON}[c.Format]
	if err := write(con.out); err != nil {
		return err
	}
	if widest := report.Widest(); c.FailOn == "gain" && widest != "" || c.FailOn == "destructive" && widest == model.Destructive {
		return finding("the plan gives more access than --fail-on " + c.FailOn + " lets pass, or may")
	}
	return nil
}

func (c *diffCmd) readPlan(con console) (*tfplan.Plan, error) {
	name, input := "standard input", con.in
	if c.Plan != "-" {
		file, err := os.Open(c.Plan)
		if err != nil {
			return nil, fmt.Errorf("cannot read the plan: %w", err)
		}
		defer file.Close()
		name, input = c.Plan, file
	}
	if file, ok := input.(*os.File); ok {
		if info, err := file.Stat(); err == nil && (info.IsDir() || info.Mode()&os.ModeCharDevice != 0) {
			return nil, fmt.Errorf("%s holds no plan: run `terraform show -json tfplan > plan.json`, and pass plan.json", name)
		}
	}
	plan, err := tfplan.Read(input)
	if err != nil {
		return nil, fmt.Errorf("%s %w", name, err)
	}
	return plan, nil
}
