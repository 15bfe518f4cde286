package main

import (
	"context"
	"fmt"
	"regexp"
	"strings"
)

// stayUp says how to use the running demo, and waits for Ctrl-C.
func (d *demo) stayUp(ctx context.Context) error {
	d.out.heading("Your turn")
	d.out.paragraph("Give this URL to an MCP client on this machine. A browser opens: sign in, pick the tracker, and choose how far to trust the agent.")
	d.out.blank()
	d.out.table([]string{"URL", d.mcpURL()}, []string{"Email", alice}, []string{"Password", d.Getenv(passwordVariable)})
	d.out.blank()
	d.out.paragraph("With no client at hand, this one lists the tools that you allow:")
	d.out.blank()
	d.out.command("npx", "-p", "mcp-remote", "mcp-remote-client", d.mcpURL())
	d.out.blank()
	d.out.paragraph("See and revoke Alice's agents at " + d.daemon.GatewayURL + "/agents. A client with no browser can send this header for an hour:")
	d.out.blank()
	d.out.text("Authorization: Bearer " + d.token)

	d.out.blank()
	d.out.paragraph("To use the CLI and Terraform against this daemon, paste into another shell:")
	d.out.blank()
	for _, name := range []string{"MCPGATE_ENDPOINT", "MCPGATE_ADMIN_TOKEN", "TF_CLI_CONFIG_FILE", passwordVariable} {
		d.out.text("export " + name + "=" + shellWord(d.Getenv(name)))
	}
	d.out.text("export PATH=" + shellWord(d.Bin) + `:"$PATH"`)
	d.out.text("cd " + shellWord(d.policy.Dir))

	d.out.blank()
	d.out.paragraph(`Then raise the team's max_trust to "high" in main.tf: the same token may merge as soon as the apply ends.`)
	d.out.blank()
	d.out.command("terraform", "apply")
	d.out.command("mcpgate", "audit", "tail")
	d.out.command("mcpgate", "session", "revoke", "--agent", "assistant")
	d.out.heading("Press Ctrl-C to stop.")

	select {
	case <-ctx.Done():
		return nil
	case <-d.daemon.Done():
		return fmt.Errorf("the daemon has stopped:\n%s", d.daemon.Log())
	case <-d.tracker.Done():
		return fmt.Errorf("the sample server has stopped:\n%s", d.tracker.Log())
	}
}

var plainWord = regexp.MustCompile(`^[\w@:/.-]+$`)

// shellWord quotes s for a POSIX shell, where it needs that.
func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
