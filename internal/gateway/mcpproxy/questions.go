package mcpproxy

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// question names a server's request, given it or the answer to it. A client
// may escape a string id in its own way.
func (x *exchange) question(message rawjson.Object) string {
	if id, ok := message.String("id"); ok {
		return fmt.Sprintf("%q %q", x.transportSession, id)
	}
	return fmt.Sprintf("%q %s", x.transportSession, []byte(message.Get("id")))
}

// noteQuestion records which call a server's request belongs to, before the
// client can answer it.
func (x *exchange) noteQuestion(ctx context.Context, request rawjson.Object) error {
	if err := x.Permit.Asked(ctx, x.question(request)); err != nil {
		x.Log().Error("cannot record a server's request", "error", err)
		return errors.New("it asks the client something, and the gateway cannot record for which call")
	}
	return nil
}

// answered is the question that the client's message answers, or "". An error
// or an empty result, which is what a ping gets, agrees to nothing and so needs
// no question.
func (x *exchange) answered() string {
	if x.Call.Method != mcp.MethodResponse {
		return ""
	}
	message, _ := rawjson.ParseObject(x.body) // it has been scanned
	if result, err := rawjson.ParseObject(message.Get("result")); message.Has("error") || err == nil && len(result) == 0 {
		return ""
	}
	return x.question(message)
}
