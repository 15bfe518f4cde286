package model

import (
	"cmp"
	"errors"
)

// Protocol is how agents reach a server.
type Protocol string

// The protocols.
const (
	MCP Protocol = "mcp"
	// A2A is an Agent2Agent peer. Its methods are decided as its tools.
	A2A Protocol = "a2a"
	// Check is an application that asks the check API. Its actions are its tools.
	Check Protocol = "check"
)

// Protocols lists the protocols.
var Protocols = []Protocol{MCP, A2A, Check}

// OrDefault returns the protocol, or [MCP] if it was left out.
func (p Protocol) OrDefault() Protocol { return cmp.Or(p, MCP) }

// The A2A methods that others imply.
const (
	A2ASend       = "SendMessage"
	A2ACreatePush = "CreateTaskPushNotificationConfig"
)

// ListsTools reports whether the server itself says which tools it has.
func (s *Server) ListsTools() bool { return s.Protocol != A2A && s.Protocol != Check }

func (s *Server) checkProtocol(ps *Problems) {
	ps.Check("protocol", optional(s.Protocol, OneOf(Protocols)))
	CheckEach(ps, "actions", s.Actions, MaxTools, CheckToolName)
	if (s.Protocol == Check) != (len(s.Actions) > 0) {
		ps.Check("actions", errors.New(`lists what an application with protocol = "check" asks about: set both, or neither`), "protocol")
	}
	for _, own := range []struct {
		field string
		set   bool
	}{
		{"pinned_tools", s.PinnedTools != nil}, {"extra_methods", s.ExtraMethods != nil}, {"validate_arguments", s.ValidateArguments},
		{"sign_tools", s.SignTools}, {"oauth_client_id", s.declaresOAuth()},
	} {
		if own.set && !s.ListsTools() {
			ps.Check(own.field, errors.New("is for MCP servers only: remove it"), "protocol")
		}
	}
}

// MixesReplies reports whether a reply can hold the answers to other calls, as an A2A task does.
func (p Protocol) MixesReplies() bool { return p == A2A }

// BypassesGateway reports whether a tool has the server send its replies straight to a URL.
func (p Protocol) BypassesGateway(tool string) bool { return p == A2A && tool == A2ACreatePush }
