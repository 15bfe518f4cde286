package stdio

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// param returns parameters that have one string.
func param(name, value string) rawjson.Object {
	return rawjson.Object{{Name: name, Value: rawjson.Quote(value)}}
}

func refusal(id jsontext.Value, code int, text string) []byte {
	return (&mcp.Error{Code: code, Message: text, Data: mcp.ErrorData{Reason: mcp.ReasonInvalid}}).Response(id)
}

// flatten blanks line breaks in place. In JSON they can only be spacing, but the
// other side would take what follows one for a message of its own.
func flatten(message []byte) []byte {
	for i, b := range message {
		if b == '\n' || b == '\r' {
			message[i] = ' '
		}
	}
	return message
}
