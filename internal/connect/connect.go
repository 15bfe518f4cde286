// Package connect is "mcpgate connect": it lets an MCP client that speaks only
// stdio use a gateway. It gets and renews tokens, proves possession of their
// key, and relays messages as bytes.
package connect

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/url"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Config mirrors the command's flags, which its errors name.
type Config struct {
	URL string
	// StateDir is below the user's configuration directory if it is "".
	StateDir  string
	NoBrowser bool

	TLSCert, TLSKey, CAFile string

	// Any of these, or an SVID as TLSCert, makes it a job, which needs no browser.
	Agent, AgentKey, IdentityTokenFile string
	AgentSecret                        model.Secret
	// Human and Trust are what a job asks for.
	Human, Trust string

	// The largest message from the client, and from the gateway. Both must be set.
	MaxRequestBytes, MaxReplyBytes int
	// Version goes into the User-Agent header.
	Version string
}

// Run relays until stdin or ctx ends. It writes only JSON-RPC to stdout.
func Run(ctx context.Context, cfg Config, stdin io.Reader, stdout, stderr io.Writer) error {
	g, err := newGateway(cfg, logger{log.New(stderr, "mcpgate: ", 0)})
	if err != nil {
		return err
	}
	defer g.close()
	var from tokenSource
	switch {
	case cfg.Agent != "" || cfg.AgentKey != "" || cfg.AgentSecret != "" || cfg.IdentityTokenFile != "" || g.hasSVID():
		from, err = newJob(g)
	case cfg.Human != "" || cfg.Trust != "":
		err = usage.Errorf("--human and --trust are for a job: add its credential, or remove them and choose in the browser")
	default:
		from, err = newPerson(g)
	}
	if err != nil {
		return err
	}
	tokens := newTokenCache(ctx, from)
	defer tokens.close()
	return newAdapter(ctx, g, tokens, stdout).run(stdin)
}

// parseEndpoint reads the URL to connect to. An origin alone stands for its /mcp.
func parseEndpoint(raw string) (*url.URL, error) {
	raw = strings.TrimSpace(raw)
	if err := model.CheckSecureURL(raw); err != nil {
		return nil, err
	}
	canonical, err := model.CanonicalURL(raw)
	if err != nil {
		return nil, err
	}
	u, err := url.Parse(canonical)
	if err != nil {
		return nil, err
	}
	u.Path = strings.TrimSuffix(u.Path, "/")
	if u.Path == "" {
		u.Path = "/mcp"
	}
	return u, nil
}

// logger writes lines for a person to stderr. They may quote the gateway.
type logger struct{ log *log.Logger }

func (l logger) logf(format string, args ...any) {
	l.log.Print(plain.Line(fmt.Sprintf(format, args...)))
}
