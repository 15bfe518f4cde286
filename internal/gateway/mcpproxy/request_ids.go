package mcpproxy

import (
	"context"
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
	// pendingIDTTL is how long the id of a request that got no response stays reserved.
	pendingIDTTL  = time.Hour
	maxPendingIDs = 1000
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

// idGroup is where the transport session's pending ids are reserved.
func (c *call) idGroup() string { return "request ids " + c.header.Get(mcp.HeaderSession) }

// reserveID refuses a request whose id is still in use. Some servers route a
// response by its id alone. So a client that used an id twice could get one tool's
// result as another's, and so bypass a data policy.
func (c *call) reserveID() error {
	if c.upstreamSession == "" || !c.msg.IsRequest() || !c.Host.HasDataPolicies() {
		return nil
	}
	ticket, err := c.proxy.leases.Take(c.clientCtx, c.idGroup(), idKey(c.msg.ID), pendingIDTTL, maxPendingIDs)
	if err != nil {
		return c.Deny(enforce.StoreUnavailable, "the gateway cannot reach its store, so the call was not sent. Try again.")
	}
	if ticket == "" {
		failure := relay.Invalid(mcp.ReasonInvalid, "an earlier request with this id has had no answer, or %d others have not; use a new id, or a new session", maxPendingIDs)
		c.RecordInvalid(failure)
		return failure
	}
	c.idLease = ticket
	return nil
}

// releaseID frees the id of a request that was refused, or never sent. It does nothing
// for a resumed stream, whose request may still be running.
func (c *call) releaseID() {
	if c.msg.IsRequest() {
		c.releaseIDLease()
	}
}

// releaseIDLease frees the id that the call has reserved, if any.
func (c *call) releaseIDLease() {
	if c.idLease != "" {
		_ = c.proxy.leases.Release(context.WithoutCancel(c.clientCtx), c.idGroup(), idKey(c.awaitedID()), c.idLease) // or it expires
		c.idLease = ""
	}
}

// isolated reports whether the reply gets the data policies of one request, and
// so must carry nothing of another request. Some servers name a stream
// after its request's id, and replay with it all later requests that had that id.
func (c *call) isolated() bool {
	return c.Host.HasDataPolicies() && (c.msg.IsRequest() || c.Call.Resumes != nil && c.Call.Resumes.Method != mcp.MethodOpenStream)
}

// isAwaited reports whether a response has the id of the request.
func (c *call) isAwaited(message rawjson.Object) bool {
	return c.awaitedID() != nil && idKey(message.Get("id")) == idKey(c.awaitedID())
}
