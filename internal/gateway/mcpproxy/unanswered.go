package mcpproxy

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

const (
	// unansweredLife is how long the id of a request that got no answer stays taken.
	unansweredLife = time.Hour
	maxUnanswered  = 1000
)

// idKey is the same for ids that some server would take for one another.
func idKey(id jsontext.Value) string {
	text := string(id)
	if unquoted, err := jsontext.AppendUnquote(nil, id); err == nil {
		text = string(unquoted)
	}
	if n, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil {
		return strings.Replace(strconv.FormatFloat(n, 'g', -1, 64)+" ", "-0 ", "0 ", 1)
	}
	return text
}

// idGroup is where the transport session's unanswered ids are held.
func (x *exchange) idGroup() string { return "request ids " + x.R.Header.Get(mcp.HeaderSession) }

// reserveID refuses a request whose id is still in use. Some servers route an
// answer by its id alone. So a client that used an id twice could get one tool's
// result as another's, and with that around a data policy.
func (x *exchange) reserveID() bool {
	if x.transportSession == "" || !x.msg.IsRequest() || !x.Host.HasDataPolicies() {
		return true
	}
	var err error
	if x.ticket, err = x.proxy.holds.Take(x.R.Context(), x.idGroup(), idKey(x.msg.ID), unansweredLife, maxUnanswered); err != nil {
		x.refuse(x.Deny(enforce.StoreUnavailable, "the gateway cannot reach its store, so the call was not sent. Try again."))
	} else if x.ticket == "" {
		x.Reject(http.StatusBadRequest, relay.Invalid(mcp.ReasonInvalid, "an earlier request with this id has had no answer, or %d others have not; use a new id, or a new session", maxUnanswered), x.msg.ID)
	}
	return x.ticket != ""
}

// releaseID frees the id of a request that was refused, or never sent. That a
// stream cannot be resumed says nothing of its request.
func (x *exchange) releaseID() {
	if x.msg.IsRequest() {
		x.sawAnswer()
	}
}

// sawAnswer frees the id of a request that was answered.
func (x *exchange) sawAnswer() {
	if x.ticket != "" {
		_ = x.proxy.holds.Release(context.WithoutCancel(x.R.Context()), x.idGroup(), idKey(x.awaitedID()), x.ticket) // or it expires
		x.ticket = ""
	}
}

// confined reports whether the replies are filtered as those of one request,
// so that nothing of another may come with them. Some servers name a stream
// after its request's id, and replay with it all later requests that had that id.
func (x *exchange) confined() bool {
	return x.Host.HasDataPolicies() && (x.msg.IsRequest() || x.Call.Resumes != nil && x.Call.Resumes.Method != mcp.MethodOpenStream)
}

// isAwaited reports whether an answer bears the id of the request.
func (x *exchange) isAwaited(answer rawjson.Object) bool {
	return x.awaitedID() != nil && idKey(answer.Get("id")) == idKey(x.awaitedID())
}
