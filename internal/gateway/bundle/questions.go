package bundle

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// passOn gives the client a member's notification or request, if it is bridged.
func (r *request) passOn(ctx context.Context, part *session.Session, l *link, message rawjson.Object) {
	method, _ := message.String("method")
	params, id := rawjson.At(message.Get("params")), message.Get("id")
	kind, _, _ := strings.Cut(method, "/")
	asks := r.inSession() && r.bridges(l)
	switch {
	case message == nil:
		r.send(nil)
	case id != nil && asks && rawjson.At(r.capabilities).Has(kind):
		r.send(envelope(member("id", questionID(part, l, id)), member("method", rawjson.Quote(method)), member("params", params.Encode())))
	case id != nil:
		r.decline(ctx, part, l, message)
	case method == methodCancelled && asks:
		r.send(notification(method, params.With("requestId", questionID(part, l, params.Get("requestId")))))
	case method == "notifications/progress", method == "notifications/elicitation/complete" && asks,
		!r.Stateless() && slices.ContainsFunc(allChanges, func(c change) bool { return c.method() == method }):
		r.send(notification(method, withMeta(params)))
	}
}

// decline answers a member's request in the client's place, so that it does not wait.
func (r *request) decline(ctx context.Context, part *session.Session, l *link, message rawjson.Object) {
	if !message.Has("id") {
		return
	}
	answer := member("error", object(member("code", []byte(strconv.Itoa(mcp.CodeMethodNotFound))), member("message", rawjson.Quote("this client cannot be asked that through a bundle"))))
	if method, _ := message.String("method"); method == "ping" {
		answer = member("result", object())
	}
	r.exchange(ctx, part, l, outgoing{body: envelope(member("id", message.Get("id")), answer)})
}

// questionID keeps apart the ids of the members' requests, and of one member's
// transport sessions, since each counts from the start.
func questionID(part *session.Session, l *link, id jsontext.Value) jsontext.Value {
	return rawjson.Quote(part.Server + " " + l.mark() + " " + string(id))
}

func (l *link) mark() string { return store.Digest(l.Session)[:8] }

// passAnswer takes the client's answer to the member that asked. The checkpoint
// knows whether it did.
func (r *request) passAnswer() {
	ctx, message := r.R.Context(), rawjson.At(r.Body)
	id, _ := message.String("id")
	server, rest, _ := strings.Cut(id, " ")
	mark, own, _ := strings.Cut(rest, " ")
	if part := r.sess.Part(r.bundle.Tenant, server); part != nil && jsontext.Value(own).IsValid() {
		if l, err := r.storedLink(ctx, part); err == nil && l.mark() == mark {
			switch got := r.exchange(ctx, part, l, outgoing{body: message.With("id", jsontext.Value(own)).Encode()}); {
			case got.Refusal != nil:
				r.refuse(part, got.Refusal)
			case got.status/100 != 2:
				r.failUpstream(part, string(enforce.UpstreamUnavailable), "it did not take the answer; make the call again")
			default:
				r.Write(http.StatusAccepted, "", nil)
			}
			return
		}
	}
	r.reject(enforce.RequestUnknown, "no server has sent you a request with that id. It may have expired; make the call again.")
}
