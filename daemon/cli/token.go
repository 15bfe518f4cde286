package cli

import (
	"context"
	"fmt"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

type tokenIssueCmd struct {
	Host   string      `required:"" placeholder:"NAME" help:"Name of the host."`
	Server string      `required:"" placeholder:"NAME" help:"The one server, or bundle, that the token works for."`
	Human  string      `required:"" placeholder:"EMAIL" help:"The person whom the agent acts for."`
	Agent  string      `required:"" placeholder:"NAME" help:"The agent's identity, as grants name it."`
	Trust  model.Trust `required:"" placeholder:"LEVEL" help:"Consented trust: low, medium or high. Grants can only lower it."`
	TTL    string      `default:"1h" help:"Lifetime of the token and its session, up to 1d."`
	Tools  *[]string   `placeholder:"NAME,..." help:"The only tools that the session may ever call (default: no such ceiling)."`
}

func (c *tokenIssueCmd) split() error { return splitServer(&c.Host, &c.Server) }

func (c *tokenIssueCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	req := adminapi.TokenRequest{Host: c.Host, Server: c.Server, Human: c.Human, Agent: c.Agent, Trust: c.Trust, TTL: c.TTL}
	if c.Tools != nil {
		req.Tools = append([]string{}, *c.Tools...) // --tools "" means none, not all
	}
	token, err := client.IssueToken(ctx, req)
	if err != nil {
		return err
	}
	con.warn(token.Warnings)
	_, err = fmt.Fprintln(con.out, string(token.Token))
	return err
}
