package main

import "context"

// alice is the user that examples/quickstart declares.
const alice = "alice@example.com"

// issueArgs is the command that gives the demo's agent its token.
var issueArgs = []string{
	"token", "issue", "--host", "acme", "--server", "tracker",
	"--human", alice, "--agent", "assistant", "--trust", "high",
}

func (d *demo) issueToken(ctx context.Context) (err error) {
	d.out.step("Give Alice's assistant a token")
	d.out.command("mcpgate", issueArgs...)
	d.token, err = d.CLI(ctx, issueArgs...)
	if err != nil {
		return err
	}
	d.out.paragraph("The token asks for high trust, but the grant to Alice's team stops at medium. The lower one counts.")
	return nil
}
