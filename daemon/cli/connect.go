package cli

import (
	"context"
	"os"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/connect"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// connectCmd reads no variable for a flag that means something else to another command.
type connectCmd struct {
	URL string `arg:"" help:"The gateway's MCP endpoint, like https://mcp.example.com/mcp."`

	StateDir  string `group:"Sign-in" placeholder:"DIR" help:"Where to keep the sign-in (default: mcpgate/connect in your configuration directory)."`
	NoBrowser bool   `group:"Sign-in" help:"Only print the address at which to sign in."`

	Agent             string `group:"Jobs" env:"-" placeholder:"NAME" help:"The declared agent to be. Its secret, if it has one, is read from MCPGATE_AGENT_SECRET."`
	AgentKey          string `group:"Jobs" placeholder:"FILE" help:"The agent's PEM private key."`
	IdentityTokenFile string `group:"Jobs" env:"-" placeholder:"FILE" help:"A trusted issuer's JWT, to exchange. It is read again each time."`
	Human             string `group:"Jobs" env:"-" placeholder:"EMAIL" help:"The person whom the agent acts for, if it may act for several."`
	Trust             string `group:"Jobs" env:"-" placeholder:"LEVEL" help:"Consented trust: low, medium or high (default: the most that the agent may have)."`

	TLSCert string `group:"TLS" env:"-" placeholder:"FILE" help:"PEM client certificate, to bind tokens to in place of a DPoP key. An SVID is also a job's credential."`
	TLSKey  string `group:"TLS" env:"-" placeholder:"FILE" help:"Its PEM private key."`
	CAFile  string `group:"TLS" env:"-" placeholder:"FILE" help:"PEM certificates that vouch for the gateway, in place of the system's."`

	MaxRequestSize daemon.Size `group:"Limits" default:"16MiB" help:"Largest message from the client."`
	MaxReplySize   daemon.Size `group:"Limits" default:"64MiB" help:"Largest single message from the gateway."`
}

func (c *connectCmd) Run(ctx context.Context, k *kong.Context, con console) error {
	return connect.Run(ctx, connect.Config{
		URL: c.URL, StateDir: c.StateDir, NoBrowser: c.NoBrowser,
		TLSCert: c.TLSCert, TLSKey: c.TLSKey, CAFile: c.CAFile,
		Agent: c.Agent, AgentKey: c.AgentKey, IdentityTokenFile: c.IdentityTokenFile, Human: c.Human, Trust: c.Trust,
		AgentSecret:     model.Secret(strings.TrimSpace(os.Getenv("MCPGATE_AGENT_SECRET"))),
		MaxRequestBytes: int(c.MaxRequestSize), MaxReplyBytes: int(c.MaxReplySize), Version: k.Model.Vars()["release"],
	}, con.in, con.out, con.err)
}
