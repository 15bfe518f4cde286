// Package approval keeps the requests on which people decide: to let one call
// through, or to elevate a session for one tool.
//
//	pending -> approved -> (used, or lapsed) | denied | expired
//
// Every change is one transaction, so of racing retries one uses an approval.
package approval

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// MaxArgumentBytes is the most that a person is asked to read.
const MaxArgumentBytes = 256 << 10

// Status is the state of a request.
type Status string

// The states.
const (
	Pending  Status = "pending"
	Approved Status = "approved"
	Denied   Status = "denied"
	Expired  Status = "expired"
)

// Request is stored sealed, since it holds the call's arguments.
type Request struct {
	ID string `json:"id"`
	// Kind is "approval" or "elevation".
	Kind       string       `json:"kind"`
	Host       string       `json:"host"`
	Server     string       `json:"server"`
	Upstream   string       `json:"upstream,omitzero"`
	Session    string       `json:"session"`
	Human      string       `json:"human"`
	Agent      string       `json:"agent"`
	Verified   bool         `json:"agent_verified"`
	ClientName string       `json:"client_name,omitzero"`
	Method     string       `json:"method"`
	Tool       string       `json:"tool"`
	Effect     model.Effect `json:"effect"`
	// Arguments are those of the call. An elevation covers any others too.
	Arguments jsontext.Value `json:"arguments"`
	// Because says what asks for the approval.
	Because []string `json:"because"`
	// Policies names the approval policies that must all be satisfied, and
	// Terms is their fingerprint. A request lapses when that changes.
	Policies []string `json:"policies"`
	Terms    string   `json:"terms"`
	TraceID  string   `json:"trace_id"`

	Outcome   Status    `json:"outcome"`
	Votes     []Vote    `json:"votes"`
	CreatedAt time.Time `json:"created_at"`
	// ExpiresAt ends the wait for a decision, and then what the decision says.
	ExpiresAt time.Time `json:"expires_at"`
	UsedAt    time.Time `json:"used_at,omitzero"`
}

// Vote is one decision on a request.
type Vote struct {
	// By is a person's address or, if Admin is set, the admin credential.
	By       string    `json:"by"`
	Admin    bool      `json:"admin,omitzero"`
	Groups   []string  `json:"groups,omitzero"`
	Approves bool      `json:"approves"`
	At       time.Time `json:"at"`
}

// Status is the request's state at a time. An approval that was not used in time has expired.
func (r *Request) Status(now time.Time) Status {
	if !now.Before(r.ExpiresAt) && (r.Outcome == Pending || r.Outcome == Approved && r.UsedAt.IsZero()) {
		return Expired
	}
	return r.Outcome
}

// StatusOn is [Request.Status] under a host's present policy, which may be nil.
// A request that has lapsed with a change to it has expired.
func (r *Request) StatusOn(host *policy.HostPolicy, now time.Time) Status {
	if _, err := TermsFor(host, r); err != nil {
		return r.Status(r.ExpiresAt)
	}
	return r.Status(now)
}

// PublicName is Tool as it may be logged or announced: a resource's URI is cut
// short, and has no query, since that is as good as an argument.
func (r *Request) PublicName() string {
	if r.Method == mcp.MethodCallTool {
		return r.Tool
	}
	return fmt.Sprintf("%.512s", r.Tool[:strings.IndexAny(r.Tool+"?", "?#")])
}

// IsElevation reports whether approval opens the tool, and not just this call.
func (r *Request) IsElevation() bool { return r.Kind == policy.Elevation.String() }

// HasVoted reports whether a person has decided already.
func (r *Request) HasVoted(human string) bool {
	return slices.ContainsFunc(r.Votes, func(v Vote) bool { return !v.Admin && v.By == human })
}

// URL is the page on which people decide.
func (r *Request) URL(host *policy.HostPolicy) string { return host.Origin + "/approvals/" + r.ID }

// Record begins an audit record about the request.
func (r *Request) Record(method string) audit.Record {
	return audit.Record{
		Event: audit.Approval, Method: method, Decision: audit.Allow, Host: r.Host, Server: r.Server, Upstream: r.Upstream,
		Tool: r.PublicName(), Human: r.Human, Agent: r.Agent, Session: r.Session, Effect: r.Effect, TraceID: r.TraceID, ApprovalID: r.ID,
	}
}
