package policy

import (
	"net/url"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/radix"
)

// ServerPolicy is one server's part of a [Snapshot], seen from its host.
type ServerPolicy struct {
	*serverRules
	Tenant *HostPolicy
	// matched is set by [ServerPolicy.For].
	matched *[]*grantRule
}

type serverRules struct {
	*Server
	// Born tells this server from an earlier one of the same name.
	Born uint64
	// Endpoint is the parsed URL. It is shared and must not be changed.
	Endpoint *url.URL
	// Silence is the parsed Timeout, or 0 where none is declared.
	Silence time.Duration

	actions   []*Tool
	overrides index[*ToolOverride]
	grants    grantIndex

	// draft is as in [HostPolicy].
	draft *radix.Draft
}

func (s *serverRules) declare(server *Server, born uint64) {
	s.Server, s.Born, s.Silence = server, born, duration(server.Timeout)
	s.actions = actionTools(server.Actions)
	s.Endpoint, _ = url.Parse(server.URL)
}
