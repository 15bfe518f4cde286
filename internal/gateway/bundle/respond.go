package bundle

import (
	"context"
	"fmt"
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	mcpclient "github.com/mcpgate/terraform-provider-mcpgate/internal/mcp/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// send streams a message to the client or, given nil, only begins the stream.
func (r *request) send(message []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stream == nil {
		r.W.Header().Set("Cache-Control", "no-store, no-transform")
		r.stream = r.OpenStream()
	}
	if message != nil {
		r.stream.Send(&mcp.Event{Name: "message", Data: message})
	}
}

func (r *request) closeStream() {
	if r.stream != nil {
		r.stream.Close()
	}
}

// finish sends the response as JSON, unless something has been streamed already.
func (r *request) finish(message []byte) {
	if r.stream != nil {
		r.send(message)
		return
	}
	r.W.Header().Set("Cache-Control", "no-store, no-transform")
	r.Write(http.StatusOK, mcp.TypeJSON, message)
}

// respond sends a result in the form of the client's revision. Its values keep their bytes.
func (r *request) respond(result rawjson.Object, meta ...rawjson.Member) {
	if !r.Stateless() && r.Message().Method != mcp.MethodDiscover {
		r.finish(mcpclient.EncodeResult(r.Message().ID, mcpclient.WithMeta(without(result, "resultType", "ttlMs", "cacheScope"))))
		return
	}
	if !result.Has("resultType") {
		result = result.With("resultType", rawjson.Quote("complete"))
	}
	meta = append(meta, field(mcp.MetaServer, r.serverInfo()))
	r.finish(mcpclient.EncodeResult(r.Message().ID, mcpclient.WithMeta(result, meta...)))
}

// uncached forbids caching of a result, which depends on the caller and on policy.
func uncached(result rawjson.Object) rawjson.Object {
	return append(without(result, "ttlMs", "cacheScope"), field("ttlMs", []byte("0")), field("cacheScope", rawjson.Quote("private")))
}

// reject records and answers a request that reaches no member.
func (r *request) reject(reason policy.Reason, sentence string) {
	r.Fail(r.Deny(reason, sentence))
}

// fail sends an error, on the stream if one has begun.
func (r *request) fail(e *mcp.Error) {
	if r.stream != nil {
		r.send(e.Response(r.Message().ID))
	} else {
		r.Fail(e)
	}
}

// refuse passes on the refusal of a call to a member. A missing login there is not
// sent as a 401, on which the client would give up all the other members too.
func (r *request) refuse(part *session.Session, refusal *enforce.Refusal) {
	switch {
	case refusal.Reason == enforce.LoginRequired:
		e := relay.RPCError(refusal)
		e.Message = fmt.Sprintf("denied: server %q needs the person's login. Have them authorize this connection again, which takes them there.", part.Server)
		r.fail(e)
	case r.stream != nil:
		r.fail(relay.RPCError(refusal))
	default:
		r.Fail(refusal)
	}
}

// passOutcome responds with what became of the request at a member.
func (r *request) passOutcome(ctx context.Context, part *session.Session, got *outcome) {
	result := got.Result()
	if got.err != nil {
		result = nil // a page of an incomplete list is no response to this request
	}
	resultType, _ := result.String("resultType")
	switch {
	case got.refusal() != nil:
		r.refuse(part, got.refusal())
	case got.failure() != nil:
		r.finish(got.failure().Response(r.Message().ID))
	case got.RPCError() != nil:
		r.finish(envelope(field("id", r.Message().ID), field("error", got.RPCError())))
	case result == nil && ctx.Err() != nil:
		r.failUpstream(part, "cancelled", "the request was cancelled"+relay.MayHaveRun)
	case result == nil:
		r.failUpstream(part, relay.ReasonBadReply, fmt.Sprintf("it gave no answer that can be read (HTTP %d)%s", got.Status, relay.MayHaveRun))
	case resultType != "" && resultType != "complete" && (resultType != "input_required" || !r.Stateless()):
		r.failUpstream(part, "not_bridged", fmt.Sprintf("it answered with %.40q, which a bundle cannot pass to this client. Connect to the server itself", resultType))
	case r.Message().Method == mcp.MethodReadResource && resultType != "input_required":
		r.respond(uncached(result))
	default:
		r.respond(result)
	}
}

func (r *request) failUpstream(part *session.Session, reason, what string) {
	r.fail(&mcp.Error{Code: mcp.CodeUpstreamFailed, Message: fmt.Sprintf("upstream failed: server %q: %s.", part.Server, what), Data: mcp.ErrorData{Reason: reason}})
}
