package cli

import (
	"context"
	"fmt"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/plain"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminclient"
)

type userInviteCmd struct {
	Host  string `required:"" placeholder:"NAME" help:"Name of the host."`
	Human string `required:"" placeholder:"EMAIL" help:"Address of an mcpgate_user that has no password_wo."`
}

func (c *userInviteCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	invitation, err := client.Invite(ctx, c.Host, c.Human)
	if err != nil {
		return err
	}
	fmt.Fprintf(con.err, "Give this link to %s alone. It works once, until %s.\n", plain.Line(c.Human), clock(invitation.ExpiresAt))
	_, err = fmt.Fprintln(con.out, string(invitation.URL))
	return err
}

type keyRotateCmd struct {
	Host    string `required:"" placeholder:"NAME" help:"Name of the host."`
	Discard bool   `help:"Also end every token that older keys have signed. OAuth clients refresh by themselves."`
}

func (c *keyRotateCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	key, err := client.RotateKey(ctx, c.Host, adminapi.RotateRequest{Discard: c.Discard})
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(con.out, "Host %s now signs with key %s.\n", c.Host, key.ID)
	return err
}
