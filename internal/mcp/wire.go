// Package mcp reads and writes MCP's Streamable HTTP transport without
// decoding messages into objects, so that bytes pass through unchanged.
package mcp

import (
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// The transport's headers, in net/http's canonical form.
const (
	HeaderVersion     = "Mcp-Protocol-Version"
	HeaderSession     = "Mcp-Session-Id"
	HeaderMethod      = "Mcp-Method"
	HeaderName        = "Mcp-Name"
	HeaderParamPrefix = "Mcp-Param-"
	HeaderLastEventID = "Last-Event-Id"
)

// The transport's media types.
const (
	TypeJSON = "application/json"
	TypeSSE  = "text/event-stream"
)

// MediaType returns a Content-Type without its parameters, in lower case.
func MediaType(contentType string) string {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// Error codes that JSON-RPC and MCP define.
const (
	CodeParseError     = -32700
	CodeInvalidRequest = -32600
	CodeMethodNotFound = -32601
	CodeInvalidParams  = -32602
	CodeHeaderMismatch = -32020
	CodeURLElicitation = -32042
)

// The gateway's own error codes. MCP asks that they lie outside -32768..-32000.
const (
	CodeDenied           = -31403
	CodeApprovalRequired = -31428
	CodeUpstreamFailed   = -31502
	CodeUnavailable      = -31503
	CodeUpstreamTimeout  = -31504
)

// Error is a JSON-RPC error that the gateway raises.
type Error struct {
	Code    int       `json:"code"`
	Message string    `json:"message"`
	Data    ErrorData `json:"data"`
}

// ErrorData lets a program tell errors apart, and find their audit record.
type ErrorData struct {
	Reason        string `json:"reason"`
	DecisionID    string `json:"decision_id,omitzero"`
	PolicyVersion string `json:"policy_version,omitzero"`
	// RetryAfter is in seconds.
	RetryAfter   int           `json:"retry_after,omitzero"`
	ApprovalID   string        `json:"approval_id,omitzero"`
	ApprovalURL  string        `json:"approval_url,omitzero"`
	Elicitations []Elicitation `json:"elicitations,omitzero"`
}

// Elicitation asks a client to show a person a link.
type Elicitation struct {
	Mode    string `json:"mode"`
	ID      string `json:"elicitationId,omitzero"`
	URL     string `json:"url"`
	Message string `json:"message"`
}

// Error returns the message.
func (e *Error) Error() string { return e.Message }

// Response encodes the error as the answer to the request with that id, which
// is nil where there is none.
func (e *Error) Response(id jsontext.Value) []byte {
	if len(id) == 0 {
		id = jsontext.Value("null")
	}
	// With invalid UTF-8 allowed, and id scanned before, this cannot fail.
	data, _ := json.Marshal(struct {
		Version string         `json:"jsonrpc"`
		ID      jsontext.Value `json:"id"`
		Error   *Error         `json:"error"`
	}{"2.0", id, e}, jsontext.AllowInvalidUTF8(true), jsontext.PreserveRawStrings(true))
	return data
}

// IDKey is the same for two spellings of one JSON-RPC id.
func IDKey(id jsontext.Value) string {
	if text, err := jsontext.AppendUnquote(nil, id); err == nil {
		return `"` + string(text)
	}
	return string(id)
}
