package relay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// The reasons for a failure after a call was allowed.
const (
	reasonTimeout      = "upstream_timeout"
	ReasonUnauthorized = "upstream_unauthorized"
	ReasonBadReply     = "upstream_bad_reply"
)

// MayHaveRun ends the text of a failure that leaves it open.
const MayHaveRun = ". The call may have run; check before you repeat it"

// ErrSilent is the cause with which an adapter ends a call at its timeout.
var ErrSilent = errors.New("the server stayed silent")

// Explain turns the reason why an exchange broke off into an error for the client.
func (x *Exchange) Explain(ctx context.Context, err error, silence time.Duration) *mcp.Error {
	cause := context.Cause(ctx)
	if refusal, ok := errors.AsType[*enforce.Refusal](cause); ok {
		return RPCError(refusal)
	}
	switch {
	case errors.Is(cause, ErrSilent):
		e := x.UpstreamError(reasonTimeout, fmt.Sprintf("it sent nothing for %s, which is its timeout%s", silence, MayHaveRun), nil)
		e.Code = mcp.CodeUpstreamTimeout
		return e
	case errors.Is(err, mcp.ErrTooLarge):
		return x.BadReply(fmt.Errorf("it is larger than the limit of %d bytes; ask for less", x.config.Limits.ReplyBytes))
	case upstream.NeverSent(err) && x.Call.Resumes == nil:
		return x.UpstreamError(string(enforce.UpstreamUnavailable), upstream.Describe(err)+". The call was not sent; try again later", err)
	}
	return x.UpstreamError(string(enforce.UpstreamUnavailable), "the connection ended before it answered"+MayHaveRun, err)
}

// CredentialRefused is the error for a 401 or 403 that only an administrator can mend.
func (x *Exchange) CredentialRefused() *mcp.Error {
	what := fmt.Sprintf("it refused the gateway's credential (HTTP %d). Ask an administrator to check the server's headers_wo", x.Status)
	if x.Permit.Target.TransactionTokens {
		what += ", and the issuer and server name by which it verifies the Txn-Token"
	}
	return x.UpstreamError(ReasonUnauthorized, what, nil)
}

// BadReply is the error for a reply that is not passed on.
func (x *Exchange) BadReply(err error) *mcp.Error {
	return x.UpstreamError(ReasonBadReply, "its reply was withheld: "+err.Error(), nil)
}

// UpstreamError logs a server's failure, with its cause, and words it for the
// client, without.
func (x *Exchange) UpstreamError(reason, what string, cause error) *mcp.Error {
	s := x.Call.Session
	x.config.Log.Warn("upstream failed", "host", s.Host, "server", s.Server, "reason", reason, "detail", what, "cause", cause, "decision_id", x.Permit.DecisionID)
	return &mcp.Error{
		Code:    mcp.CodeUpstreamFailed,
		Message: fmt.Sprintf("upstream failed: server %q: %s.", s.Server, what),
		Data:    mcp.ErrorData{Reason: reason, DecisionID: x.Permit.DecisionID, PolicyVersion: x.Permit.PolicyVersion},
	}
}
