package classify

import (
	"slices"
	"sync"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// A2ATools returns the methods of A2A as tools, in name order.
var A2ATools = sync.OnceValue(func() []*Tool {
	var tools []*Tool
	for _, def := range []Definition{
		{Name: "CancelTask", FixedEffect: model.Write, Description: "Cancel a task."},
		{Name: model.A2ACreatePush, FixedEffect: model.Admin, Description: "Have a task's updates sent to a URL, past the gateway."},
		{Name: "DeleteTaskPushNotificationConfig", FixedEffect: model.Write, Description: "Stop sending a task's updates to a URL."},
		{Name: "GetExtendedAgentCard", FixedEffect: model.Read, Description: "Read the agent's full description."},
		{Name: "GetTask", FixedEffect: model.Read, Description: "Read a task."},
		{Name: "GetTaskPushNotificationConfig", FixedEffect: model.Read, Description: "Read where a task's updates are sent."},
		{Name: "ListTaskPushNotificationConfigs", FixedEffect: model.Read, Description: "List where a task's updates are sent."},
		{Name: "ListTasks", FixedEffect: model.Read, Description: "List your tasks."},
		{Name: model.A2ASend, FixedEffect: model.Write, Description: "Send the agent a message."},
		{Name: "SendStreamingMessage", FixedEffect: model.Write, Implies: model.A2ASend, Description: "Send the agent a message, and stream its answer."},
		{Name: "SubscribeToTask", FixedEffect: model.Read, Implies: "GetTask", Description: "Stream a task's updates."},
	} {
		tools = append(tools, NewTool(def))
	}
	return tools
})

// ActionTools returns an application's actions as tools, in name order.
func ActionTools(names []string) (tools []*Tool) {
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		tools = append(tools, NewTool(Definition{Name: name}))
	}
	return tools
}

// IsA2AMethod reports whether a name is that of a method in A2A's current revision.
func IsA2AMethod(name string) bool {
	return slices.ContainsFunc(A2ATools(), func(t *Tool) bool { return t.Name == name })
}
