package cli

import (
	"cmp"
	"fmt"
	"time"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// reachRow says that a subject can call a tool or method.
type reachRow struct {
	Host    string       `json:"host"`
	Server  string       `json:"server"`
	Subject string       `json:"subject"`
	Tool    string       `json:"tool,omitzero"`
	Method  string       `json:"method,omitzero"`
	Effect  model.Effect `json:"effect"`
	// Trust is the least consented trust that is enough.
	Trust model.Trust `json:"trust"`
	// Needs is "approval" or "elevation", where a person has a say.
	Needs string `json:"needs,omitzero"`
	// Bound is set if it takes a token that is bound to a key.
	Bound bool   `json:"bound,omitzero"`
	Grant string `json:"grant"`

	terms string
}

func newReachRow(server model.Ref, who access.Who, target access.Target, r access.Reach) reachRow {
	row := reachRow{Host: server.Host(), Server: server.Server(), Subject: who.String(), Method: target.Name, Effect: r.Effect, Trust: r.Trust, Needs: r.Gate.String(), Bound: r.Bound, Grant: r.Grant, terms: r.Terms()}
	if target.Tool != nil {
		row.Tool, row.Method = target.Name, ""
	}
	return row
}

func (c *explainCmd) whoCan(con console, live *adminclient.Live) error {
	var rows []reachRow
	found := false
	for _, ref := range access.Servers(live.Snapshot) {
		if target, has := c.target(live, ref); has {
			found = true
			for _, h := range access.Holders(live.Snapshot, ref, target, time.Now()) {
				rows = append(rows, newReachRow(ref, h.Who, target, h.Reach))
			}
		}
	}
	if !found {
		return fmt.Errorf("no server is known to have a tool %q: names are case-sensitive", c.Tool)
	}
	return c.printReach(con, rows, "No one can call it.")
}

func (c *explainCmd) whatCan(con console, live *adminclient.Live) error {
	var rows []reachRow
	who := access.NewWho(c.Human, c.Agent, c.IdpGroup...)
	for _, ref := range access.Servers(live.Snapshot) {
		for _, h := range access.Holdings(live.Snapshot, ref, who, live.Tools(ref), time.Now()) {
			if h.Trust.Rank() <= c.Trust.Rank() {
				rows = append(rows, newReachRow(ref, h.Who, h.Target, h.Reach))
			}
		}
	}
	return c.printReach(con, rows, "They can call nothing.")
}

func (c *explainCmd) printReach(con console, rows []reachRow, none string) error {
	if c.Format == "json" {
		return printJSON(con.out, rows)
	}
	if len(rows) == 0 {
		_, err := fmt.Fprintln(con.out, none)
		return err
	}
	table := [][]string{{"SERVER", "SUBJECT", "TOOL OR METHOD", "EFFECT", "NEEDS", "GRANT"}}
	for _, r := range rows {
		table = append(table, []string{r.Host + "/" + r.Server, r.Subject, cmp.Or(r.Tool, r.Method), string(r.Effect), r.terms, r.Grant})
	}
	return printTable(con.out, table)
}
