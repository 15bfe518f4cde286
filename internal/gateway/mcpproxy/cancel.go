package mcpproxy

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
)

const cancelTimeout = 10 * time.Second

// cancelUpstream tells the server to stop a request that the gateway has ended.
// In a transport session, closing the connection does not stop it. Outside one,
// closing is the only safe way, since someone else's request could have the same id.
func (c *call) cancelUpstream(ctx context.Context) {
	id := c.awaitedID()
	if ctx.Err() == nil || c.upstreamSession == "" || id == nil || c.msg.Method == mcp.MethodInitialize {
		return
	}
	body := fmt.Appendf(nil, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":%s,"reason":"ended by the gateway"}}`, []byte(id))
	req := mcpclient.Session{Version: c.header.Get(mcp.HeaderVersion), ID: c.upstreamSession}.NewRequest(http.MethodPost, body)
	go func() { // the client's error does not wait for a server that may be stuck
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
		defer cancel()
		if resp, err := c.Upstream().Send(ctx, c.Permit.Target, req.HTTPMethod, req.Header, req.Body); err == nil {
			resp.Body.Close()
		}
	}()
}
