package policy

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"sync"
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

var a2aTools = sync.OnceValue(func() []*Tool {
	var tools []*Tool
	for _, def := range []Definition{
		{Name: "CancelTask", FixedEffect: Write, Description: "Cancel a task."},
		{Name: A2ACreatePush, FixedEffect: Admin, Description: "Have a task's updates sent to a URL, past the gateway."},
		{Name: "DeleteTaskPushNotificationConfig", FixedEffect: Write, Description: "Stop sending a task's updates to a URL."},
		{Name: "GetExtendedAgentCard", FixedEffect: Read, Description: "Read the agent's full description."},
		{Name: "GetTask", FixedEffect: Read, Description: "Read a task."},
		{Name: "GetTaskPushNotificationConfig", FixedEffect: Read, Description: "Read where a task's updates are sent."},
		{Name: "ListTaskPushNotificationConfigs", FixedEffect: Read, Description: "List where a task's updates are sent."},
		{Name: "ListTasks", FixedEffect: Read, Description: "List your tasks."},
		{Name: A2ASend, FixedEffect: Write, Description: "Send the agent a message."},
		{Name: "SendStreamingMessage", FixedEffect: Write, Implies: A2ASend, Description: "Send the agent a message, and stream its answer."},
		{Name: "SubscribeToTask", FixedEffect: Read, Implies: "GetTask", Description: "Stream a task's updates."},
	} {
		tools = append(tools, NewTool(def))
	}
	return tools
})

// ListsTools reports whether the server itself says which tools it has.
func (s *Server) ListsTools() bool { return s.Protocol != A2A && s.Protocol != Check }

// FixedTools returns, in name order, the tools of a server that lists none itself.
func (s *serverRules) FixedTools() []*Tool {
	if s.Protocol == A2A {
		return a2aTools()
	}
	return s.actions
}

// FixedTool returns one of [serverRules.FixedTools], or nil.
func (s *serverRules) FixedTool(name string) *Tool {
	tools := s.FixedTools()
	if i, ok := slices.BinarySearchFunc(tools, name, func(t *Tool, name string) int { return strings.Compare(t.Name, name) }); ok {
		return tools[i]
	}
	return nil
}

func actionTools(names []string) (tools []*Tool) {
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		tools = append(tools, NewTool(Definition{Name: name}))
	}
	return tools
}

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

// IsA2AMethod reports whether a name is that of a method in A2A's current revision.
func IsA2AMethod(name string) bool {
	return slices.ContainsFunc(a2aTools(), func(t *Tool) bool { return t.Name == name })
}
