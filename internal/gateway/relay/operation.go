package relay

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/telemetry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// Operation is one call, from its decision to the record of its outcome. It knows
// nothing of how the call arrived.
type Operation struct {
	*Gateway
	Host *policy.HostPolicy
	Call enforce.Call
	// TraceParent is the W3C trace context to send to the server.
	TraceParent string
	// Permit is set once the call is allowed.
	Permit *enforce.Permit
	// Ending is set once the server has answered, and Status is its HTTP status.
	Ending audit.Ending
	Status int

	// These are for telemetry. span is nil unless the call is sampled.
	began   time.Time
	span    *telemetry.Span
	refusal *enforce.Refusal
}

// NewOperation begins a call on a host.
func (g *Gateway) NewOperation(host *policy.HostPolicy) Operation {
	return Operation{Gateway: g, Host: host}
}

// Admit asks the checkpoint. If it returns nil, call [Operation.Finish] in the end.
func (op *Operation) Admit(ctx context.Context, end context.CancelCauseFunc) *enforce.Refusal {
	op.Permit, op.refusal = op.config.Checkpoint.Admit(ctx, &op.Call, end)
	return op.refusal
}

// Deny records a refusal that the adapter has decided on itself.
func (op *Operation) Deny(reason policy.Reason, sentence string) *enforce.Refusal {
	return op.config.Checkpoint.Reject(&op.Call, reason, sentence)
}

// RecordInvalid records a request that is not fit to be decided, and adds the
// record's id to failure.
func (op *Operation) RecordInvalid(failure *mcp.Error) {
	refusal := op.Deny(policy.Reason(failure.Data.Reason), failure.Message)
	failure.Data.DecisionID, failure.Data.PolicyVersion = refusal.DecisionID, refusal.PolicyVersion
}

// Send adds the caller's identity to the allowed call and sends it, once.
// The error may be an *[enforce.Refusal]. If the call cannot have run, its approval is given back.
func (op *Operation) Send(ctx context.Context, method string, header http.Header, body []byte) (resp *http.Response, mayHaveRun bool, err error) {
	if refusal := op.Permit.AddTxnToken(ctx, header, body); refusal != nil {
		return nil, false, refusal
	}
	resp, err = op.config.Upstream.Send(ctx, op.Permit.Target, method, header, body)
	if err == nil {
		op.Status = resp.StatusCode
	}
	mayHaveRun = !upstream.NeverSent(err) && op.Status != http.StatusUnauthorized
	if !mayHaveRun {
		op.Permit.DidNotRun(ctx)
	}
	return resp, mayHaveRun, err
}

// Outcome is how the call has ended, if it ends now.
func (op *Operation) Outcome(ctx context.Context) audit.Ending {
	switch {
	case op.Ending != "":
		return op.Ending
	case ctx.Err() != nil && !errors.Is(context.Cause(ctx), ErrTimeout):
		return audit.Cut
	}
	return audit.UpstreamFailure
}

// Finish ends the watch over an allowed call, and records its outcome.
func (op *Operation) Finish(ctx context.Context) {
	op.Ending = op.Outcome(ctx)
	op.Permit.Release()
	op.Permit.Finish(op.Ending, op.Status)
}
