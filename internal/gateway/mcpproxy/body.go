package mcpproxy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"regexp"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// staleSession matches how servers that answer 400, and not 404, say that they
// have lost a session.
var staleSession = regexp.MustCompile(`(?i)(no valid|invalid|unknown|expired) session|session (id )?(not found|expired)`)

// relayBody relays any reply that is not an event stream.
func (x *exchange) relayBody(ctx context.Context, resp *http.Response, contentType string, watchdog *time.Timer) {
	if x.isWorthStreaming(resp.ContentLength) && resp.StatusCode == http.StatusOK && mcp.MediaType(contentType) == mcp.TypeJSON && x.mayFlow() {
		x.relayLargeBody(ctx, resp, contentType, watchdog)
	} else if body, err := mcp.ReadAll(resp.Body, resp.ContentLength, x.Limits().ReplyBytes); err != nil {
		x.abort(ctx, err)
	} else {
		x.relayWholeBody(ctx, resp, contentType, body)
	}
}

// lowLimit is the highest limit on replies that ordinary results may be expected to meet.
const lowLimit = 16 << 20

// isWorthStreaming takes a body's size, which is negative if unknown. Under a low limit
// such a body is held: passing the limit must give an error, and not break the reply off.
func (x *exchange) isWorthStreaming(size int64) bool {
	limit := int64(x.Limits().ReplyBytes)
	return size < 0 && limit > lowLimit || size > mcp.PieceBytes && size <= limit
}

// relayLargeBody sends a result on as it comes. Once that has begun, the only way
// to tell the client of a failure is to break the reply off.
func (x *exchange) relayLargeBody(ctx context.Context, resp *http.Response, contentType string, watchdog *time.Timer) {
	buffer := mcp.NewBuffer()
	defer buffer.Release()
	body, begun := mcp.Body{R: resp.Body, Room: x.Limits().ReplyBytes}, false
	f := flow{
		watchdog: watchdog,
		fill:     func(data []byte) ([]byte, bool, error) { return body.Fill(data, mcp.PieceBytes) },
		send: func(piece []byte) bool {
			if !begun {
				x.copyHeader(resp)
				x.WriteHead(http.StatusOK, contentType, resp.ContentLength)
			}
			begun = true
			return x.WritePiece(piece)
		},
	}
	data, complete, err := f.fill(buffer[:0])
	if err == nil && !complete {
		data, err = x.follow(ctx, &f, data)
	}
	if err == nil && begun {
		_, err = x.filterRest(ctx, &f, data)
	}
	switch {
	case !begun && err != nil:
		x.abort(ctx, err)
	case !begun:
		x.relayWholeBody(ctx, resp, contentType, data)
	case err == nil && ctx.Err() == nil:
		x.WritePiece(data)
	default:
		if x.Ending = ""; x.R.Context().Err() == nil {
			x.cancelUpstream(ctx, x.awaitedID())
			x.Log().Warn("a result was broken off on its way to the client", "decision_id", x.Permit.DecisionID, "cause", cmp.Or(context.Cause(ctx), err))
		}
		x.BreakOff()
	}
}

func (x *exchange) relayWholeBody(ctx context.Context, resp *http.Response, contentType string, body []byte) {
	status := resp.StatusCode
	if status/100 == 4 {
		x.releaseID()
	}
	if x.Call.Resumes != nil {
		x.ticket = "" // this is about the GET, whatever id it bears
	}
	reply, err := x.filter(ctx, body)
	switch isRPC := reply.kind == answer; {
	case x.transportSession != "" && status == http.StatusNotFound && (!isRPC || !x.stateless()),
		x.transportSession != "" && status == http.StatusBadRequest && len(body) < 512 && staleSession.Match(body):
		if x.member != nil && status == http.StatusBadRequest && isRPC && x.isAwaited(rawjson.At(body)) && x.Permit.Target.Acts(x.Call.Method) {
			x.member.Doubtful = true // it could be a tool's own word about its backend
			x.fail(x.UpstreamError(string(enforce.UpstreamUnavailable), "it reports a lost session"+relay.MayHaveRun, nil))
			return
		}
		x.writeSessionGone()
	case status/100 == 3, !isRPC && x.isBroken(status):
		x.fail(x.UpstreamError(string(enforce.UpstreamUnavailable), (&upstream.StatusError{Status: status}).Error(), nil))
	case err != nil && status/100 == 2:
		x.fail(x.BadReply(err))
	case !isRPC && status == http.StatusOK && x.msg.IsRequest() && (reply.kind != oddAnswer || mcp.MediaType(contentType) != mcp.TypeJSON):
		x.fail(x.BadReply(errors.New("it is not JSON-RPC; check the server's url")))
	case ctx.Err() != nil:
		x.abort(ctx, ctx.Err())
	default:
		if mcp.MediaType(contentType) != mcp.TypeJSON {
			contentType = "text/plain; charset=utf-8" // never a page on the gateway's origin
		}
		if err != nil {
			reply.data = []byte(http.StatusText(status))
			contentType = "text/plain; charset=utf-8"
		}
		if status/100 != 2 {
			reply.data = x.Permit.Target.Redact(reply.data)
		}
		x.copyHeader(resp)
		x.Write(status, contentType, reply.data)
	}
}

// isBroken reports whether a status with no JSON-RPC answer means that the
// server is down or wrongly declared. Other statuses are the client's to see:
// by those it finds out which revision and streams a server supports.
func (x *exchange) isBroken(status int) bool {
	missing := status == http.StatusNotFound || status == http.StatusMethodNotAllowed
	return status/100 != 2 && status/100 != 4 || missing && x.msg.IsRequest() && x.msg.Method != "server/discover"
}
