package mcpproxy

import (
	"crypto/rand"
	"encoding/hex"
	"net/http"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/telemetry"
)

// reasonRejected is a span's word for a refusal before the checkpoint. The
// audit record with its trace id has the very reason.
const reasonRejected policy.Reason = "rejected"

// observation is what an exchange keeps only for telemetry.
type observation struct {
	began   time.Time
	span    *telemetry.Span // nil unless the request is sampled
	refusal *enforce.Refusal
}

// trace adopts the client's W3C trace context, or begins one. The trace id
// goes into the audit record and to the server.
func (x *exchange) trace(parent string) {
	fromClient := isTraceParent(parent)
	if !fromClient {
		var ids [24]byte
		_, _ = rand.Read(ids[:]) // never fails
		text := hex.EncodeToString(ids[:])
		parent = "00-" + text[:32] + "-" + text[32:] + "-00"
	}
	x.traceParent, x.call.TraceID = parent, parent[3:35]
	if x.Tracer == nil {
		return
	}
	if x.began.IsZero() { // the body may bring another context later
		x.began = time.Now()
	}
	if x.span = x.Tracer.Start(parent, fromClient, x.began); x.span != nil {
		x.traceParent = x.span.TraceParent
	}
}

// report tells telemetry how a request ended, unless it was none of MCP's.
func (x *exchange) report() {
	if x.traceParent == "" || x.span == nil && x.permit != nil {
		return
	}
	r := telemetry.Request{Host: x.host.Name, Method: x.call.Method, Tool: x.call.Tool, Refusal: telemetry.Unidentified}
	if x.call.Session != nil {
		r.Server, r.Refusal = x.call.Session.Server, reasonRejected
	}
	if x.refusal != nil {
		r.Refusal, r.DecisionID, r.PolicyVersion = x.refusal.Reason, x.refusal.DecisionID, x.refusal.PolicyVersion
	} else if x.permit != nil {
		r.Refusal, r.DecisionID, r.PolicyVersion = "", x.permit.DecisionID, x.permit.PolicyVersion
		r.Outcome, r.Status = x.ending, x.status
		if x.endedWellUnanswered() {
			r.Outcome = audit.OK
		}
	}
	x.Metrics.Refused(r.Refusal)
	if x.span != nil {
		x.Tracer.End(x.span, r)
	}
}

// endedWellUnanswered holds for a message that is owed no answer, if the server
// took it, has no use for its HTTP method, or held it open until it was cut.
func (x *exchange) endedWellUnanswered() bool {
	if x.awaitedID() != nil && (!x.call.Endless || x.ending != audit.Cut) {
		return false
	}
	return x.status/100 == 2 || x.status == http.StatusMethodNotAllowed || x.call.Endless && x.ending == audit.Cut
}

// isTraceParent checks the form version-traceid-parentid-flags.
func isTraceParent(s string) bool {
	return len(s) == 55 && s[2] == '-' && s[35] == '-' && s[52] == '-' && strings.Count(s, "-") == 3 &&
		strings.Trim(s, "0123456789abcdef-") == "" && strings.Trim(s[3:35], "0") != "" &&
		strings.Trim(s[36:52], "0") != "" && s[:2] != "ff"
}
