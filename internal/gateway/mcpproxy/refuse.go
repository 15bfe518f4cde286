package mcpproxy

import (
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

func (x *exchange) refuse(r *enforce.Refusal) {
	switch {
	case x.member != nil:
		x.member.Refusal = r
	case r.NeedsToken():
		x.Challenge(r)
	case !x.elicitApproval(r):
		x.fail(relay.RPCError(r))
	}
}

// fail answers a well-formed message with an error. For a request the status is
// 200: a bare 403 ends the whole connection in the Go and Python SDKs. Other
// messages have no answer that could carry it.
func (x *exchange) fail(e *mcp.Error) {
	status := http.StatusBadRequest
	switch {
	case x.resumedID != nil && e.Code != mcp.CodeUnavailable:
		out := x.OpenStream() // the only answer that a client reads of a GET
		defer out.Close()
		out.SendError(e, x.resumedID)
		return
	case x.msg.IsRequest() && e.Code == mcp.CodeMethodNotFound && x.stateless():
		status = http.StatusNotFound // prescribed from 2026-07-28 on
	case x.msg.IsRequest() && e.Code == mcp.CodeInvalidParams && x.stateless():
		status = http.StatusBadRequest // likewise
	case x.msg.IsRequest():
		status = http.StatusOK
	case e.Code == mcp.CodeUpstreamFailed:
		status = http.StatusBadGateway
	case e.Code == mcp.CodeUpstreamTimeout:
		status = http.StatusGatewayTimeout
	case e.Code == mcp.CodeUnavailable:
		status = http.StatusServiceUnavailable
	case x.R.Method != http.MethodPost:
		status = http.StatusForbidden
	}
	// The id of a refused answer too, although that id is the server's: the Go SDK
	// ends its connection on an error with none.
	x.WriteError(status, e, x.msg.ID)
}
