package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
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
	Discard bool   `env:"-" help:"Also end every token that older keys have signed. OAuth clients refresh by themselves."`
}

func (c *keyRotateCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	key, err := client.RotateKey(ctx, c.Host, adminapi.RotateRequest{Discard: c.Discard})
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(con.out, "Host %s now signs with key %s.\n", c.Host, key.ID)
	return err
}

type keyRotateSecretCmd struct{}

func (*keyRotateSecretCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	done, err := client.RotateSecretKey(ctx)
	if err != nil {
		return err
	}
	if done.Records == 0 {
		_, err = fmt.Fprintln(con.out, "Everything is encrypted with MCPGATE_SECRET_KEY already. To change that key, start every replica with the new one, and with the present one as MCPGATE_OLD_SECRET_KEY.")
		return err
	}
	_, err = fmt.Fprintf(con.out, "Encrypted %s with the new key. Take a new backup, and then remove MCPGATE_OLD_SECRET_KEY.\n", plain.Count(done.Records, "record"))
	return err
}

type apiKeyIssueCmd struct {
	Name string `arg:"" help:"Name of an mcpgate_api_key that has no secret_wo."`
}

func (c *apiKeyIssueCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	key, err := client.IssueAPIKey(ctx, c.Name)
	if err != nil {
		return err
	}
	fmt.Fprintln(con.err, "Use this as MCPGATE_ADMIN_TOKEN. It is not shown again, and the key's earlier secret no longer works.")
	_, err = fmt.Fprintln(con.out, string(key.Secret))
	return err
}

type whoamiCmd struct {
	connection
	textFormat
}

func (c *whoamiCmd) Run(ctx context.Context, client *adminclient.Client, con console) error {
	me, err := client.Whoami(ctx)
	if err != nil {
		return err
	}
	if c.isJSON() {
		return printJSON(con.out, me)
	}
	lines := []string{me.Name}
	for _, held := range me.Roles {
		where := "everywhere"
		if held.Team != "" {
			where = "of team " + held.Host + "/" + held.Team
		} else if held.Host != "" {
			where = "on " + strings.TrimSuffix(held.Host+"/"+held.Server, "/")
		}
		lines = append(lines, fmt.Sprintf("  %s %s", held.Role, plain.Line(where)))
	}
	if len(me.Roles) == 0 {
		lines = append(lines, "  no role: declare an mcpgate_role_binding")
	}
	_, err = fmt.Fprintln(con.out, strings.Join(lines, "\n"))
	return err
}
