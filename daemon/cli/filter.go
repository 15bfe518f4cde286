package cli

import (
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
)

// serverFilter holds the flags that select servers.
type serverFilter struct {
	Host   string `placeholder:"NAME" help:"Only on this host."`
	Server string `placeholder:"NAME" help:"Only on this server: NAME, or HOST/NAME as tables show it."`
}

func (f *serverFilter) split() error { return splitServer(&f.Host, &f.Server) }

// splitServer moves the host out of a --server that is written HOST/NAME.
func splitServer(host, server *string) error {
	on, name, joined := strings.Cut(*server, "/")
	switch {
	case !joined:
	case on == "" || name == "" || strings.Contains(name, "/"):
		return usage.Errorf("--server: write it as NAME or HOST/NAME")
	case *host != "" && *host != on:
		return usage.Errorf("--server is on host %q, and --host is %q: pass one host", on, *host)
	default:
		*host, *server = on, name
	}
	return nil
}

// subjectFilter holds the flags that select sessions, approvals and audit records.
type subjectFilter struct {
	serverFilter
	Human string `placeholder:"EMAIL" help:"Only for this person."`
	Agent string `placeholder:"NAME" help:"Only of this agent."`
}

func (f subjectFilter) sessions() adminapi.SessionFilter {
	return adminapi.SessionFilter{Host: f.Host, Server: f.Server, Human: f.Human, Agent: f.Agent}
}
