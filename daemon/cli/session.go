package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminclient"
)

// subjectFilter holds the flags that select sessions and audit records.
type subjectFilter struct {
	Host   string `placeholder:"NAME" help:"Only on this host."`
	Server string `placeholder:"NAME" help:"Only for this server."`
	Human  string `placeholder:"EMAIL" help:"Only for this person."`
	Agent  string `placeholder:"NAME" help:"Only of this agent."`
}

func (f subjectFilter) sessions(id string) adminapi.SessionFilter {
	return adminapi.SessionFilter{ID: id, Host: f.Host, Server: f.Server, Human: f.Human, Agent: f.Agent}
}

type sessionListCmd struct {
	subjectFilter
	format
	All bool `help:"Include sessions that ended in the last 7 days."`
}

func (c *sessionListCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	sessions, err := client.Sessions(ctx, c.sessions(""), c.All)
	if err != nil {
		return err
	}
	return printSessions(con, c.format, sessions)
}

type sessionRevokeCmd struct {
	ID *string `arg:"" optional:"" help:"The session. Or leave it out, and select sessions with the flags."`
	subjectFilter
	format
}

func (c *sessionRevokeCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	filter := c.sessions("")
	if c.ID != nil {
		filter.ID = *c.ID
	}
	if filter == (adminapi.SessionFilter{}) || c.ID != nil && filter.ID == "" {
		return errors.New("say which sessions to revoke: give an id from `mcpgate session list`, or --human, --agent, --server or --host")
	}
	sessions, err := client.RevokeSessions(ctx, filter)
	if err != nil {
		return err
	}
	fmt.Fprintf(con.err, "Revoked %d active session(s).\n", len(sessions))
	if len(sessions) == 0 && !c.isJSON() {
		return nil
	}
	return printSessions(con, c.format, sessions)
}

// agentCell puts an agent after those that delegated to it, and says how its token is bound.
func agentCell(chain []string, agent, binding string) string {
	cell := strings.Join(append(slices.Clip(chain), agent), " > ")
	if binding != "" {
		cell += " (" + binding + ")"
	}
	return cell
}

func printSessions(con console, f format, sessions []adminapi.Session) error {
	if f.isJSON() {
		return printJSON(con.out, sessions)
	}
	rows := [][]string{{"ID", "HOST", "SERVER", "HUMAN", "AGENT", "CALLS ITSELF", "TRUST", "STATUS", "CALLS", "READ", "WRITE", "DENIED", "EXPIRES"}}
	for _, s := range sessions {
		rows = append(rows, []string{s.ID, s.Host, cmp.Or(s.Upstream, s.Server), s.Human, agentCell(s.Chain, s.Agent, s.Binding), s.ClientName, string(s.Trust), s.Status,
			fmt.Sprint(s.Calls.Total), fmt.Sprint(s.Calls.Read), fmt.Sprint(s.Calls.Write), fmt.Sprint(s.Calls.Denied), clock(s.ExpiresAt)})
	}
	return printTable(con.out, rows)
}
