package bundle

import (
	"context"
	"fmt"
	"net/http"
	"strconv"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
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

// finish answers as JSON, unless something has been streamed already.
func (r *request) finish(answer rawjson.Member) {
	message := envelope(member("id", r.Message.ID), answer)
	if r.stream != nil {
		r.send(message)
		return
	}
	r.W.Header().Set("Cache-Control", "no-store, no-transform")
	r.Write(http.StatusOK, mcp.TypeJSON, message)
}

// answerWith sends a result in the form of the client's revision. Its values keep their bytes.
func (r *request) answerWith(result rawjson.Object, meta ...rawjson.Member) {
	if !r.Stateless() && r.Message.Method != "server/discover" {
		r.finish(member("result", withMeta(without(result, "resultType", "ttlMs", "cacheScope")).Encode()))
		return
	}
	if !result.Has("resultType") {
		result = result.With("resultType", rawjson.Quote("complete"))
	}
	r.finish(member("result", withMeta(result, append(meta, member(mcp.MetaServer, r.serverInfo()))...).Encode()))
}

// uncached marks a result as one identity's, which the next change of policy outdates.
func uncached(result rawjson.Object) rawjson.Object {
	return append(without(result, "ttlMs", "cacheScope"), member("ttlMs", []byte("0")), member("cacheScope", rawjson.Quote("private")))
}

// reject records and answers a request that reaches no member.
func (r *request) reject(reason policy.Reason, sentence string) {
	r.Refuse(r.Deny(reason, sentence))
}

func (r *request) fail(e *mcp.Error) {
	if r.stream != nil {
		r.send(e.Response(r.Message.ID))
	} else {
		r.Fail(e)
	}
}

// refuse passes on a member's refusal. Its need of a login is no 401, on which
// the client would give up all the other members too.
func (r *request) refuse(part *session.Session, refusal *enforce.Refusal) {
	switch {
	case refusal.Reason == enforce.LoginRequired:
		e := relay.RPCError(refusal)
		e.Message = fmt.Sprintf("denied: server %q needs the person's login. Have them authorize this connection again, which takes them there.", part.Server)
		r.fail(e)
	case r.stream != nil:
		r.fail(relay.RPCError(refusal))
	default:
		if refusal.RetryAfter > 0 {
			r.W.Header().Set("Retry-After", strconv.Itoa(int(refusal.RetryAfter.Seconds())))
		}
		r.Refuse(refusal)
	}
}

// passReply answers with what a member said.
func (r *request) passReply(ctx context.Context, part *session.Session, got *reply) {
	resultType, _ := got.result.String("resultType")
	switch {
	case got.Refusal != nil:
		r.refuse(part, got.Refusal)
	case got.failure != nil:
		r.finish(member("error", got.failure))
	case got.result == nil && ctx.Err() != nil:
		r.failUpstream(part, "cancelled", "the request was cancelled"+relay.MayHaveRun)
	case got.result == nil:
		r.failUpstream(part, relay.ReasonBadReply, fmt.Sprintf("it gave no answer that can be read (HTTP %d)%s", got.status, relay.MayHaveRun))
	case resultType != "" && resultType != "complete" && (resultType != "input_required" || !r.Stateless()):
		r.failUpstream(part, "not_bridged", fmt.Sprintf("it answered with %.40q, which a bundle cannot pass to this client. Connect to the server itself", resultType))
	case r.Message.Method == mcp.MethodReadResource && resultType != "input_required":
		r.answerWith(uncached(got.result))
	default:
		r.answerWith(got.result)
	}
}

func (r *request) failUpstream(part *session.Session, reason, what string) {
	r.fail(&mcp.Error{Code: mcp.CodeUpstreamFailed, Message: fmt.Sprintf("upstream failed: server %q: %s.", part.Server, what), Data: mcp.ErrorData{Reason: reason}})
}
