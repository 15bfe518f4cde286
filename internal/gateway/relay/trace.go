package relay

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"time"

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

// Trace adopts the client's W3C trace context, or begins one. The trace id
// goes into the audit record and to the server.
func (x *Exchange) Trace(parent string) {
	fromClient := isTraceParent(parent)
	if !fromClient {
		parent = newTraceParent()
	}
	x.TraceParent, x.Call.TraceID = parent, parent[3:35]
	if x.config.Tracer == nil {
		return
	}
	if x.began.IsZero() { // the body may bring another context later
		x.began = time.Now()
	}
	if x.span = x.config.Tracer.Start(parent, fromClient, x.began); x.span != nil {
		x.TraceParent = x.span.TraceParent
	}
}

// Report tells telemetry how a request ended, unless it was no call at all.
func (x *Exchange) Report() {
	if x.TraceParent == "" || x.span == nil && x.Permit != nil {
		return
	}
	r := telemetry.Request{Host: x.Host.Name, Protocol: x.Call.Protocol, Method: cmp.Or(x.Call.WireMethod, x.Call.Method), Tool: x.Call.Tool, Refusal: telemetry.Unidentified}
	if x.Call.Session != nil {
		r.Server, r.Refusal = x.Call.Session.Server, reasonRejected
	}
	if x.refusal != nil {
		r.Refusal, r.DecisionID, r.PolicyVersion = x.refusal.Reason, x.refusal.DecisionID, x.refusal.PolicyVersion
	} else if x.Permit != nil {
		r.Refusal, r.DecisionID, r.PolicyVersion = "", x.Permit.DecisionID, x.Permit.PolicyVersion
		r.Outcome, r.Status = x.Ending, x.Status
	}
	x.config.Metrics.Refused(r.Refusal)
	if x.span != nil {
		x.config.Tracer.End(x.span, r)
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
