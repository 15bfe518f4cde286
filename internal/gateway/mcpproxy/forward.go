package mcpproxy

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

// quickSilence caps the wait for methods that do no work, so that a client
// hears of a stuck server before it gives up itself. A server's own timeout
// overrides it, since some are slow to start.
const quickSilence = 30 * time.Second

// forward sends the allowed call, once, and relays the reply.
func (x *exchange) forward(ctx context.Context, end context.CancelCauseFunc) {
	watchdog := time.AfterFunc(x.silence(), func() { end(relay.ErrSilent) })
	defer watchdog.Stop()
	if x.R.Method == http.MethodGet {
		watchdog.Stop() // a server may hold back even its headers until it has an event
	}
	header := x.upstreamHeader()
	x.rewriteRequest(header)
	resp, mayHaveRun, err := x.Send(ctx, x.R.Method, header, x.body)
	if !mayHaveRun {
		x.releaseID()
	}
	if refusal, refused := errors.AsType[*enforce.Refusal](err); refused && ctx.Err() == nil {
		x.refuse(refusal)
		return
	} else if err != nil {
		x.abort(ctx, err)
		return
	}
	defer resp.Body.Close()

	contentType := resp.Header.Get("Content-Type")
	switch encoding := resp.Header.Get("Content-Encoding"); {
	case resp.StatusCode == http.StatusUnauthorized || resp.StatusCode == http.StatusForbidden:
		x.unauthorized(ctx, resp)
	case encoding != "" && encoding != "identity":
		x.fail(x.UpstreamError(relay.ReasonBadReply, "it compressed its reply unasked", nil))
	case resp.StatusCode == http.StatusOK && mcp.MediaType(contentType) == mcp.TypeSSE:
		x.body = nil // a long stream need not keep it
		x.relayStream(ctx, resp, watchdog)
	default:
		x.relayBody(ctx, resp, contentType, watchdog)
	}
}

// unauthorized answers 401 only where a new login can help. It cannot mend the
// gateway's own credential, and would send the person round in circles.
func (x *exchange) unauthorized(ctx context.Context, resp *http.Response) {
	if resp.StatusCode == http.StatusUnauthorized {
		if refusal := x.Permit.Unauthorized(ctx, resp.Header.Values("WWW-Authenticate")); refusal != nil {
			x.refuse(refusal)
			return
		}
	}
	var what string
	switch to := x.Permit.Target; {
	case to.Bearer != "":
		what = "it refused the person's login for this (HTTP %d). They may lack a permission there, or the server's oauth_scopes a scope"
	case to.TakesLogins() && (!to.TransactionTokens || x.Status == http.StatusUnauthorized):
		what = "it asks for a credential (HTTP %d). The person can log in to it by connecting once through a browser, or an administrator can set its headers_wo"
	default:
		x.fail(x.CredentialRefused())
		return
	}
	x.fail(x.UpstreamError(relay.ReasonUnauthorized, fmt.Sprintf(what, resp.StatusCode), nil))
}

func (x *exchange) silence() time.Duration {
	if declared := x.Permit.Target.Silence; declared != 0 {
		return declared
	}
	switch method := x.Call.Method; {
	case !x.msg.IsRequest(), listKeys[method] != "", method == "initialize", method == "server/discover", method == "ping":
		return min(x.Limits().Silence, quickSilence)
	}
	return x.Limits().Silence
}

// abort answers a call whose exchange with the server broke off.
func (x *exchange) abort(ctx context.Context, err error) {
	if x.R.Context().Err() == nil {
		x.cancelUpstream(ctx, x.awaitedID())
		x.fail(x.Explain(ctx, err, x.silence()))
	}
}
