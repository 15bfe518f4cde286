package enforce

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// The reasons that come from live state, and not from policy.
const (
	TokenRequired       policy.Reason = "token_required"
	InvalidProof        policy.Reason = "invalid_dpop_proof"
	InvalidToken        policy.Reason = "invalid_token"
	SessionRevoked      policy.Reason = "session_revoked"
	SessionExpired      policy.Reason = "session_expired"
	LoginRequired       policy.Reason = "upstream_login_required"
	TaskUnknown         policy.Reason = "task_unknown"
	UpstreamUnavailable policy.Reason = "upstream_unavailable"
	ServerMoved         policy.Reason = "server_moved"
	AuditUnavailable    policy.Reason = "audit_unavailable"
	StoreUnavailable    policy.Reason = "store_unavailable"
	ShuttingDown        policy.Reason = "shutting_down"
)

const (
	loginSentence    = "the server did not accept the person's login. Connect again, which takes them there if need be."
	movedSentence    = "the server has moved to another address. Connect again."
	staleSentence    = "the gateway has lost its store, and cannot know what is allowed now. Try again in a moment."
	shutdownSentence = "the gateway is shutting down. Connect again in a moment."
)

func sessionReason(status session.Status) policy.Reason {
	if status == session.Expired {
		return SessionExpired
	}
	return SessionRevoked
}

func sessionSentence(status session.Status) string {
	if status == session.Revoked {
		return "the session has been revoked. Sign in again, or get a new token."
	}
	return "the session has " + string(status) + ". Sign in again, or get a new token."
}

// Refusal says why a call may not go, or go on.
type Refusal struct {
	Reason policy.Reason
	// Message says what to do next. It is safe to show to the client.
	Message                   string
	DecisionID, PolicyVersion string
	// Approval is set where a person's decision is what the call lacks.
	Approval *ApprovalNotice
	// RetryAfter is set by a rate limit.
	RetryAfter time.Duration
}

// Error returns the message.
func (r *Refusal) Error() string { return r.Message }

// NeedsToken reports whether only a new token can help.
func (r *Refusal) NeedsToken() bool {
	return slices.Contains([]policy.Reason{TokenRequired, InvalidToken, InvalidProof, SessionRevoked, SessionExpired, LoginRequired}, r.Reason)
}

// verdict is a decision with what it was made on.
type verdict struct {
	policy.Decision
	*findings // nil unless the call went through the controls
	server    policy.ServerPolicy
	version   string
	action    Action
	consented model.Trust
	sentence  string // set where the reason is not one of policy's
}

func (v verdict) denied(reason policy.Reason, sentence string) verdict {
	v.Decision, v.sentence = policy.Decision{Reason: reason}, sentence
	return v
}

func (v verdict) refusal(decisionID string) *Refusal {
	sentence := v.sentence
	if sentence == "" {
		sentence = v.Sentence(cmp.Or(v.action.Tool, v.action.Item, v.action.Method), v.consented)
	}
	r := &Refusal{Reason: v.Reason, Message: sentence, DecisionID: decisionID, PolicyVersion: v.version}
	if v.findings != nil {
		r.Approval, r.RetryAfter = v.approval, v.retryAfter
	}
	return r
}

func auditFailure(v verdict) *Refusal {
	return v.denied(AuditUnavailable, "the gateway cannot write its audit log, so the call was not sent. Tell an administrator.").refusal("")
}

// record writes the audit record of a decision, and returns its id.
func (c *Checkpoint) record(call *Call, v verdict) (string, error) {
	tool := cmp.Or(call.Tool, v.action.Tool)
	if len(tool) > model.MaxToolNameLength {
		tool = strings.ToValidUTF8(tool[:model.MaxToolNameLength], "") + "…"
	}
	s := call.Session
	r := s.Record(audit.Call, cmp.Or(call.WireMethod, call.Method))
	r.Tool, r.Decision, r.Reason, r.Grant = tool, audit.Deny, v.Reason, v.Grant
	r.Effect, r.RequiredTrust, r.EffectiveTrust = v.Effect, v.Required, v.Effective
	r.PolicyVersion, r.RequestHash, r.TraceID = v.version, call.RequestHash, call.TraceID
	if item := cmp.Or(call.Item, v.action.Item); item != "" {
		r.Item = fmt.Sprintf("%.512s", item[:strings.IndexAny(item+"?", "?#")])
	}
	if f := v.findings; f != nil {
		r.Rules, r.Logged, r.Arguments, r.Tier, r.Guards = f.Rules, f.Logged, f.Audited, f.tier, f.guards
		if f.approval != nil {
			r.ApprovalID = f.approval.ID
		}
	}
	if v.Rule != "" {
		r.Rules = []string{"invariant/" + v.Rule}
	}
	if v.Allowed {
		r.Decision = audit.Allow
	}
	if err := c.Audit.Write(&r); err != nil {
		c.Log.Error("refusing a call that cannot be recorded", "host", s.Host, "server", s.Server, "error", err)
		return "", err
	}
	return r.DecisionID, nil
}

// Reject records the refusal of a call that an adapter would not bring to
// [Checkpoint.Admit], such as a malformed one.
func (c *Checkpoint) Reject(call *Call, reason policy.Reason, sentence string) *Refusal {
	v := verdict{version: c.Registry.Snapshot().Version()}.denied(reason, sentence)
	id, _ := c.record(call, v) // logged, and the call is refused either way
	return v.refusal(id)
}
