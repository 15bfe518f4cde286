package stdio

import (
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

func object(name string, value jsontext.Value) jsontext.Value {
	return rawjson.Object{{Name: name, Value: value}}.Encode()
}

func result(id, value jsontext.Value) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"result":%s}`, []byte(id), []byte(value))
}

var emptyObject = jsontext.Value(`{}`)

func refusal(id jsontext.Value, code int, text string) []byte {
	return (&mcp.Error{Code: code, Message: text, Data: mcp.ErrorData{Reason: mcp.ReasonInvalid}}).Response(id)
}

func cancellation(id jsontext.Value) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":%s}}`, []byte(id))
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
