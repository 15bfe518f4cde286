package relay

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/telemetry"
)

// reasonRejected is what a span says of any refusal before the checkpoint. The
// audit record with the same trace id has the exact reason.
const reasonRejected policy.Reason = "rejected"

// Trace adopts the client's W3C trace context, or begins one. The trace id
// goes into the audit record and to the server.
func (op *Operation) Trace(parent string) {
	fromClient := isTraceParent(parent)
	if !fromClient {
		parent = newTraceParent()
	}
	op.TraceParent, op.Call.TraceID = parent, parent[3:35]
	if op.config.Tracer == nil {
		return
	}
	if op.began.IsZero() { // the body may bring another context later
		op.began = time.Now()
	}
	op.span = op.config.Tracer.Start(parent, fromClient, op.began)
	if op.span != nil {
		op.TraceParent = op.span.TraceParent
	}
}

// Report tells telemetry how the call ended. It skips a request that was never
// traced, such as a CORS preflight.
func (op *Operation) Report() {
	if op.TraceParent == "" || op.span == nil && op.Permit != nil {
		return
	}
	r := telemetry.Request{Host: op.Host.Name, Protocol: op.Call.Protocol, Method: cmp.Or(op.Call.WireMethod, op.Call.Method), Tool: op.Call.Tool, Refusal: telemetry.Unidentified}
	if op.Call.Session != nil {
		r.Server, r.Refusal = op.Call.Session.Server, reasonRejected
	}
	if op.refusal != nil {
		r.Refusal, r.DecisionID, r.PolicyVersion = op.refusal.Reason, op.refusal.DecisionID, op.refusal.PolicyVersion
	} else if op.Permit != nil {
		r.Refusal, r.DecisionID, r.PolicyVersion = "", op.Permit.DecisionID, op.Permit.PolicyVersion
		r.Outcome, r.Status = op.Ending, op.Status
	}
	op.config.Metrics.Refused(r.Refusal)
	if op.span != nil {
		op.config.Tracer.End(op.span, r)
	}
}

// newTraceParent begins a trace that is not sampled. Its ids are no secret.
func newTraceParent() string {
	var ids [24]byte
	for i := 0; i < len(ids); i += 8 {
		binary.BigEndian.PutUint64(ids[i:], rand.Uint64())
	}
	text := hex.AppendEncode(append(make([]byte, 0, 55), "00-"...), ids[:16])
	return string(append(hex.AppendEncode(append(text, '-'), ids[16:]), "-00"...))
}

// isTraceParent checks the form version-traceid-parentid-flags.
func isTraceParent(s string) bool {
	return len(s) == 55 && s[2] == '-' && s[35] == '-' && s[52] == '-' && strings.Count(s, "-") == 3 &&
		strings.Trim(s, "0123456789abcdef-") == "" && strings.Trim(s[3:35], "0") != "" &&
		strings.Trim(s[36:52], "0") != "" && s[:2] != "ff"
}
