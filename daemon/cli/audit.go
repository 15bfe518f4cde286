package cli

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

type auditCmd struct {
	connection
	List       auditListCmd       `cmd:"" help:"Print the newest matching records of all replicas, oldest first."`
	Tail       auditTailCmd       `cmd:"" help:"Print the newest matching records, then follow the log."`
	Verify     auditVerifyCmd     `cmd:"" help:"Check offline that no record in --data-dir was edited, removed, inserted or reordered."`
	Key        auditKeyCmd        `cmd:"" help:"Print the public keys that verify the log in --data-dir, to keep elsewhere."`
	Checkpoint auditCheckpointCmd `cmd:"" help:"Print each replica's newest signed checkpoint in --data-dir, to keep elsewhere."`
}

// auditFilter holds the flags that select audit records.
type auditFilter struct {
	subjectFilter
	Session    string `placeholder:"ID" help:"Only of this session."`
	Event      string `placeholder:"KIND" help:"Only this kind of event, such as call, admin or outcome."`
	Method     string `placeholder:"NAME" help:"Only this method, such as tools/call or grant.create."`
	Tool       string `placeholder:"NAME" help:"Only calls of this tool."`
	Decision   string `placeholder:"allow|deny" help:"Only allowed, or only refused."`
	Reason     string `placeholder:"CODE" help:"Only this reason, such as trust_too_low."`
	DecisionID string `placeholder:"ID" help:"Only the decision with this id, such as one that a refusal named, and its outcome."`
	TraceID    string `placeholder:"ID" help:"Only this W3C trace, with its approvals and outcomes."`
	Since      string `placeholder:"WHEN" help:"Only from this RFC 3339 time, or this long ago: 15m, 7d."`
	Until      string `placeholder:"WHEN" help:"Only before this RFC 3339 time, or this long ago."`
}

func (f *auditFilter) query(limit int) url.Values {
	query := url.Values{"limit": {strconv.Itoa(limit)}}
	for name, value := range map[string]string{
		"host": f.Host, "server": f.Server, "human": f.Human, "agent": f.Agent, "session": f.Session,
		"event": f.Event, "method": f.Method, "tool": f.Tool, "decision": f.Decision, "reason": f.Reason,
		"decision_id": f.DecisionID, "trace_id": f.TraceID, "since": f.Since, "until": f.Until,
	} {
		if value != "" {
			query.Set(name, value)
		}
	}
	return query
}

type auditListCmd struct {
	auditFilter
	format
	Limit int `short:"n" default:"1000" help:"How many records at most, up to 100000."`
}

func (c *auditListCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	page, err := client.Audit(ctx, c.query(c.Limit))
	if err != nil {
		return err
	}
	con.warn(page.Warnings)
	if len(page.Items) == c.Limit && c.Limit > 0 {
		defer fmt.Fprintf(con.err, "Only the newest %s; raise --limit for more.\n", plain.Count(c.Limit, "record"))
	}
	return printRecords(con, c.format, page.Items, true)
}

type auditTailCmd struct {
	auditFilter
	format
	Lines int `short:"n" default:"10" help:"How many past records to start with."`
}

const (
	tailInterval = 250 * time.Millisecond
	tailBatch    = 1000
	// maxLines is the most that the admin API returns at once.
	maxLines = 100000
)

func (c *auditTailCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	if c.Lines < 0 || c.Lines > maxLines {
		return usage.Errorf("--lines: use a number from 0 to %d", maxLines)
	}
	query := c.query(c.Lines)
	var shown model.Problems
	for first := true; ctx.Err() == nil; first = false {
		page, err := client.Audit(ctx, query)
		if err == nil {
			con.warn(slices.DeleteFunc(slices.Clone(page.Warnings), func(w model.Problem) bool {
				return slices.ContainsFunc(shown, func(old model.Problem) bool { return old.Message == w.Message })
			}))
			shown, err = page.Warnings, printRecords(con, c.format, page.Items, first)
		}
		if err != nil && ctx.Err() == nil {
			return err
		}
		query = c.query(tailBatch)
		query.Set("after", page.Cursor)
		if len(page.Items) < tailBatch {
			delay.For(ctx, tailInterval)
		}
	}
	return nil
}

func printRecords(con console, f format, lines []jsontext.Value, heading bool) error {
	var rows [][]string
	if heading && !f.isJSON() {
		rows = append(rows, []string{"TIME", "DECISION", "REASON", "HUMAN", "AGENT", "SERVER", "METHOD", "TOOL OR TARGET"})
	}
	for _, line := range lines {
		if f.isJSON() {
			if _, err := fmt.Fprintf(con.out, "%s\n", line); err != nil {
				return err
			}
			continue
		}
		var r audit.Record
		if err := json.Unmarshal(line, &r); err != nil {
			return fmt.Errorf("cannot read an audit record (%w): try --format json", err)
		}
		server := r.Host
		if r.Server != "" {
			server += "/" + r.Server
		}
		decision, reason := r.Decision, string(r.Reason)
		if r.Event == audit.Outcome {
			decision, reason = "(outcome)", fmt.Sprintf("%s after %.0f ms", r.Outcome, r.DurationMS)
			if r.Status != 0 && r.Status != http.StatusOK {
				reason += fmt.Sprintf(", HTTP %d", r.Status)
			}
		}
		rows = append(rows, []string{clock(r.Time), decision, reason, cmp.Or(r.Human, r.Actor), agentCell(r.Chain, r.Agent, r.Binding), server, r.Method, cmp.Or(r.Tool, r.Target)})
	}
	return printTable(con.out, rows)
}
