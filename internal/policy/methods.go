package policy

// MethodCallTool is the method that calls a tool.
const MethodCallTool = "tools/call"

// MethodReadResource stands for all reading of resources and prompts when
// their lists are filtered.
const MethodReadResource = "resources/read"

// Messages that have no JSON-RPC method are decided, and audited, under these
// names. A client cannot use them as a method.
const (
	MethodOpenStream = "transport/stream"   // HTTP GET
	MethodEndSession = "transport/delete"   // HTTP DELETE
	MethodResponse   = "transport/response" // the client's answer to a server's request
)

// IsTransportMethod reports whether a method is one of those three names.
func IsTransportMethod(method string) bool {
	return method == MethodOpenStream || method == MethodEndSession || method == MethodResponse
}

// noEffect marks methods that only need some matching grant: the handshake,
// notifications, and lists, which are filtered instead.
const noEffect Effect = ""

// methods holds what a client may send in MCP 2025-03-26 to 2026-07-28, with
// the effect that a grant must allow. A tool call's effect is its tool's.
var methods = map[string]Effect{
	MethodCallTool:   noEffect,
	MethodOpenStream: noEffect,
	MethodEndSession: noEffect,
	MethodResponse:   noEffect,

	"initialize":               noEffect,
	"server/discover":          noEffect,
	"ping":                     noEffect,
	"logging/setLevel":         noEffect,
	"tools/list":               noEffect,
	"prompts/list":             noEffect,
	"resources/list":           noEffect,
	"resources/templates/list": noEffect,

	"notifications/initialized":        noEffect,
	"notifications/cancelled":          noEffect,
	"notifications/progress":           noEffect,
	"notifications/roots/list_changed": noEffect,
	"notifications/tasks/status":       noEffect,

	MethodReadResource:      Read,
	"resources/subscribe":   Read,
	"resources/unsubscribe": Read,
	"subscriptions/listen":  Read,
	MethodGetPrompt:         Read,
	"completion/complete":   Read,
	"tasks/get":             Read,
	"tasks/result":          Read,
	"tasks/list":            Read,
	"tasks/update":          Read,
	"tasks/cancel":          Read,
}

// Acts reports whether a method itself does or reads something, as opposed to
// those that set up, list, or follow up an earlier call. Controls look at these.
func (s *ServerPolicy) Acts(method string) bool {
	switch method {
	case MethodCallTool, MethodReadResource, MethodGetPrompt, "resources/subscribe":
		return true
	}
	return s.Exists() && s.ExtraMethods[method] != ""
}

// IsMCPMethod reports whether MCP itself defines a method.
func IsMCPMethod(method string) bool {
	_, known := methods[method]
	return known
}
