package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
)

type sessionListCmd struct {
	subjectFilter
	format
	All bool `help:"Include sessions that ended in the last 7 days."`
}

func (c *sessionListCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	sessions, err := client.Sessions(ctx, c.sessions(), c.All)
	if err != nil {
		return err
	}
	return printSessions(con, c.format, sessions)
}

type sessionRevokeCmd struct {
	ID *string `arg:"" optional:"" help:"The session, from 'mcpgate session list'. Or leave it out, and select sessions with the flags."`
	subjectFilter
	format
}

func (c *sessionRevokeCmd) Run(ctx context.Context, k *kong.Context, client *adminclient.Client, con console) error {
	filter := c.sessions()
	if c.ID != nil {
		filter.ID = *c.ID
	}
	// An environment variable may narrow which sessions are revoked, but at least one filter must be typed.
	selectors := []string{"host", "server", "human", "agent"}
	if filter.ID == "" && (c.ID != nil || !anyTyped(k, selectors...)) {
		return usage.Errorf("say which sessions to revoke: pass an id from `mcpgate session list`, or --human, --agent, --server or --host")
	}
	sessions, err := client.RevokeSessions(ctx, filter)
	if err != nil {
		return err
	}
	fmt.Fprintf(con.err, "Revoked %s.\n", plain.Count(len(sessions), "session"))
	if slices.ContainsFunc(sessions, func(s adminapi.Session) bool { return s.Bundle != "" && s.Server != s.Bundle }) {
		fmt.Fprintln(con.err, "note: a bundle's session loses only the servers that are shown, and keeps its others. To end it all, pass its id alone.")
	}
	for _, variable := range fromVariables(k, selectors...) {
		fmt.Fprintf(con.err, "warning: %s narrowed the choice, so other sessions may still be active. Unset it to reach them.\n", variable)
	}
	if len(sessions) == 0 && !c.isJSON() {
		return nil
	}
	return printSessions(con, c.format, sessions)
}

// anyTyped reports whether the command line itself gives one of some flags a value.
func anyTyped(k *kong.Context, names ...string) bool {
	return slices.ContainsFunc(k.Path, func(p *kong.Path) bool {
		return p.Flag != nil && slices.Contains(names, p.Flag.Name) && !p.Flag.Target.IsZero()
	})
}

// fromVariables returns the variables that have set any of some flags.
func fromVariables(k *kong.Context, names ...string) (variables []string) {
	for _, flag := range k.Flags() {
		typed := slices.ContainsFunc(k.Path, func(p *kong.Path) bool { return p.Flag == flag })
		if slices.Contains(names, flag.Name) && !typed && os.Getenv(flag.Envs[0]) != "" {
			variables = append(variables, flag.Envs[0])
		}
	}
	return variables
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
	rows := [][]string{{"ID", "STATUS", "HUMAN", "AGENT", "CLIENT NAME", "SERVER", "TRUST", "CALLS", "READ", "WRITE", "DENIED", "EXPIRES"}}
	for _, s := range sessions {
		rows = append(rows, []string{s.ID, s.Status, s.Human, agentCell(s.Chain, s.Agent, s.Binding), s.ClientName, s.Host + "/" + cmp.Or(s.Upstream, s.Server), string(s.Trust),
			fmt.Sprint(s.Calls.Total), fmt.Sprint(s.Calls.Read), fmt.Sprint(s.Calls.Write), fmt.Sprint(s.Calls.Denied), clock(s.ExpiresAt)})
	}
	return printTable(con.out, rows)
}
