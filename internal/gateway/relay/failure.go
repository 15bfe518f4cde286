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

// MayHaveRun ends the text of a failure after which nobody knows whether the call ran.
const MayHaveRun = ". The call may have run; check before you repeat it"

// ErrTimeout is the cause with which an adapter ends a call at its timeout.
var ErrTimeout = errors.New("the server stayed silent")

// FailureOf returns the error for a client whose call ended before the server had
// answered. timeout is the one that applied to the call.
func (op *Operation) FailureOf(ctx context.Context, err error, timeout time.Duration) *mcp.Error {
	cause := context.Cause(ctx)
	if refusal, ok := errors.AsType[*enforce.Refusal](cause); ok {
		return RPCError(refusal)
	}
	switch {
	case errors.Is(cause, ErrTimeout):
		e := op.UpstreamError(reasonTimeout, fmt.Sprintf("it sent nothing for %s, which is its timeout%s", timeout, MayHaveRun), nil)
		e.Code = mcp.CodeUpstreamTimeout
		return e
	case errors.Is(err, mcp.ErrTooLarge):
		return op.BadReply(fmt.Errorf("it is larger than the limit of %d bytes; ask for less", op.config.Limits.ReplyBytes))
	case upstream.NeverSent(err) && op.Call.Resumes == nil:
		return op.UpstreamError(string(enforce.UpstreamUnavailable), upstream.Describe(err)+". The call was not sent; try again later", err)
	}
	return op.UpstreamError(string(enforce.UpstreamUnavailable), "the connection ended before it answered"+MayHaveRun, err)
}

// CredentialRefused is the error for a 401 or 403 that only an administrator can fix.
func (op *Operation) CredentialRefused() *mcp.Error {
	what := fmt.Sprintf("it refused the gateway's credential (HTTP %d). Ask an administrator to check the server's headers_wo", op.Status)
	if op.Permit.Target.TransactionTokens {
		what += ", and the issuer and server name by which it verifies the Txn-Token"
	}
	return op.UpstreamError(ReasonUnauthorized, what, nil)
}

// BadReply is the error for a reply that is not passed on.
func (op *Operation) BadReply(err error) *mcp.Error {
	return op.UpstreamError(ReasonBadReply, "its reply was withheld: "+err.Error(), nil)
}

// UpstreamError logs a server's failure, and returns the error for the client.
// The cause goes only to the log.
func (op *Operation) UpstreamError(reason, what string, cause error) *mcp.Error {
	s := op.Call.Session
	op.config.Log.Warn("upstream failed", "host", s.Host, "server", s.Server, "reason", reason, "detail", what, "cause", cause, "decision_id", op.Permit.DecisionID)
	return &mcp.Error{
		Code:    mcp.CodeUpstreamFailed,
		Message: fmt.Sprintf("upstream failed: server %q: %s.", s.Server, what),
		Data:    mcp.ErrorData{Reason: reason, DecisionID: op.Permit.DecisionID, PolicyVersion: op.Permit.PolicyVersion},
	}
}
