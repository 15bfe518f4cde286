package mcpproxy

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// serverRequestKey names a server's request, given it or the response to it. A client
// may escape a string id in its own way.
func (c *call) serverRequestKey(message rawjson.Object) string {
	if id, ok := message.String("id"); ok {
		return fmt.Sprintf("%q %q", c.upstreamSession, id)
	}
	return fmt.Sprintf("%q %s", c.upstreamSession, []byte(message.Get("id")))
}

// recordServerRequest records which call a server's request belongs to, before the
// client can answer it.
func (c *call) recordServerRequest(ctx context.Context, request rawjson.Object) error {
	if err := c.Permit.Asked(ctx, c.serverRequestKey(request)); err != nil {
		c.Log().Error("cannot record a server's request", "error", err)
		return errors.New("it asks the client something, and the gateway cannot record for which call")
	}
	return nil
}

// answeredRequest returns the key of the server's request that the client's message
// responds to, or "". An error or an empty result, which is what a ping gets, agrees
// to nothing, and so passes without a recorded request.
func (c *call) answeredRequest() string {
	if c.Call.Method != mcp.MethodResponse {
		return ""
	}
	message, _ := rawjson.ParseObject(c.body) // it has been scanned
	if result, err := rawjson.ParseObject(message.Get("result")); message.Has("error") || err == nil && len(result) == 0 {
		return ""
	}
	return c.serverRequestKey(message)
}
