// Package audit is the append-only record of decisions and changes: JSON Lines
// in numbered files. A record is handed to the operating system before the
// call that it allows goes out, so it survives the daemon's death; the files
// are synced to disk, and a checkpoint is signed, every second.
//
// This package writes and queries. Package chain has the format, verify checks
// it, index keeps queries quick, and mirror brings other replicas' records here.
package audit

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Format is the version of the records.
const Format = chain.Format

// Event says what a record is about.
type Event string

// The events.
const (
	// Call is a message from an agent.
	Call Event = "call"
	// Admin is a write through the admin API.
	Admin Event = "admin"
	// SignIn is a person signing in or out, or setting a password.
	SignIn Event = "signin"
	// Consent is a person's decision about an agent, or about an upstream login.
	Consent Event = "consent"
	// Token is the issue, the revocation or the replay of an OAuth credential.
	Token Event = "token"
	// Approval is a decision on a request for approval or elevation.
	Approval Event = "approval"
	// Outcome is how an allowed call ended. It has that call's DecisionID, and no Decision.
	Outcome Event = "outcome"
)

// Events lists the events.
var Events = []Event{Call, Admin, SignIn, Consent, Token, Approval, Outcome}

// The values of [Record.Decision].
const (
	Allow = "allow"
	Deny  = "deny"
)

// Ending is the value of [Record.Outcome].
type Ending string

// The ways in which a call ends.
const (
	// OK is a result.
	OK Ending = "ok"
	// ToolError is a result with isError set.
	ToolError Ending = "tool_error"
	// RPCError is a JSON-RPC error from the server.
	RPCError Ending = "rpc_error"
	// UpstreamFailure is no answer, or one that could not be passed on.
	UpstreamFailure Ending = "upstream_failure"
	// Cut is a call that the gateway or the client ended before its answer.
	Cut Ending = "cut"
)

// Entry is one line of the log: a record, and its place in a replica's chain.
type Entry struct {
	Record
	Replica string     `json:"replica"`
	Seq     uint64     `json:"seq"`
	Hash    chain.Hash `json:"hash"`
}

// Record says what happened. It holds no token and, unless a data policy asks
// for it, no argument value. A new field needs its line in [appendRecord].
type Record struct {
	Format     int       `json:"format"`
	Time       time.Time `json:"time"`
	Event      Event     `json:"event"`
	DecisionID string    `json:"decision_id"`
	Host       string    `json:"host"`
	Server     string    `json:"server"`
	// Method is the MCP method or, for other events, the action: "grant.create".
	Method   string        `json:"method"`
	Tool     string        `json:"tool"`
	Human    string        `json:"human"`
	Agent    string        `json:"agent"`
	Session  string        `json:"session"`
	Decision string        `json:"decision,omitzero"`
	Reason   policy.Reason `json:"reason"`
	Grant    string        `json:"grant"`
	// Rules names the rules, other than grants, that took part in the decision.
	Rules          []string     `json:"rules"`
	Effect         model.Effect `json:"effect"`
	RequiredTrust  model.Trust  `json:"required_trust"`
	EffectiveTrust model.Trust  `json:"effective_trust"`
	PolicyVersion  string       `json:"policy_version"`
	RequestHash    string       `json:"request_hash"`
	TraceID        string       `json:"trace_id"`

	// Item is the prompt, or the resource without its query, that was asked for.
	Item string `json:"item,omitzero"`
	// Logged names the log_only rules that objected to the call, or failed on it.
	Logged []string `json:"logged,omitzero"`
	// Tier is the one that decided, where a guard is declared for the call.
	Tier   model.Tier    `json:"tier,omitzero"`
	Guards []GuardAnswer `json:"guards,omitzero"`
	// ApprovalID is the request that the call waits for, or that let it through.
	ApprovalID string `json:"approval_id,omitzero"`
	// Arguments holds those that a data policy asks to have recorded.
	Arguments map[string]jsontext.Value `json:"arguments,omitzero"`

	// ConsentedTrust is the session's own level, before any grant lowers it.
	ConsentedTrust model.Trust `json:"consented_trust,omitzero"`
	// AgentUnverified is set where Agent is only the id of a client that registered itself.
	AgentUnverified bool `json:"agent_unverified,omitzero"`
	// Chain names the agents that delegated to Agent, in order of delegation.
	Chain []string `json:"chain,omitzero"`
	// Binding is "dpop" or "mtls" if the session's tokens are bound to a key.
	Binding string `json:"binding,omitzero"`
	// ClientName is what an OAuth client calls itself. It is not verified.
	ClientName string `json:"client_name,omitzero"`
	// Upstream is the origin of a server that a person brought.
	Upstream string `json:"upstream,omitzero"`
	// Bundle is the one through which the agent came.
	Bundle string `json:"bundle,omitzero"`
	// Remote is the address of a browser or an OAuth client.
	Remote string `json:"remote,omitzero"`

	// Actor is who made an admin write, Target the ID of what was written, and
	// Object its new value without secrets.
	Actor  string         `json:"actor,omitzero"`
	Target string         `json:"target,omitzero"`
	Object jsontext.Value `json:"object,omitzero"`

	// Outcome is how a call ended, Status the server's HTTP status if it sent
	// one, and DurationMS the time since the call went out.
	Outcome    Ending  `json:"outcome,omitzero"`
	Status     int     `json:"status,omitzero"`
	DurationMS float64 `json:"duration_ms,omitzero"`
}

// GuardAnswer is what one guard said.
type GuardAnswer struct {
	Name string     `json:"name"`
	Tier model.Tier `json:"tier"`
	// Decision is [Allow], [Deny] or "unavailable".
	Decision   string   `json:"decision"`
	Confidence *float64 `json:"confidence,omitzero"`
	LatencyMS  float64  `json:"latency_ms"`
}
