package mcpproxy

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const cancelTimeout = 10 * time.Second

// cancelUpstream tells the server to stop a request that the gateway has ended.
// In a transport session, hanging up does not. Outside one it is the only safe
// way, since the id could be that of someone else's request too.
func (x *exchange) cancelUpstream(ctx context.Context, id []byte) {
	if ctx.Err() == nil || x.transportSession == "" || id == nil || x.msg.Method == "initialize" {
		return
	}
	header := http.Header{
		"Accept":          {mcp.TypeJSON + ", " + mcp.TypeSSE},
		"Content-Type":    {mcp.TypeJSON},
		mcp.HeaderSession: {x.transportSession},
	}
	if version := x.R.Header.Get(mcp.HeaderVersion); version != "" {
		header.Set(mcp.HeaderVersion, version)
	}
	body := fmt.Appendf(nil, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":%s,"reason":"ended by the gateway"}}`, id)
	go func() { // the client's error does not wait for a server that may be stuck
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
		defer cancel()
		if resp, err := x.Upstream().Send(ctx, x.Permit.Target, http.MethodPost, header, body); err == nil {
			resp.Body.Close()
		}
	}()
}
