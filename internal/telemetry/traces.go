package telemetry

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"strings"
	"time"

	exportpb "go.opentelemetry.io/proto/slim/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/slim/otlp/trace/v1"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Tracer exports a span for each request that is sampled.
type Tracer struct {
	*queue[endedSpan]
	sampler sampler
}

// Span is a request under way. One that is not ended leaves nothing behind.
type Span struct {
	// TraceParent names this span, for the upstream.
	TraceParent string

	parentID string
	began    time.Time
}

// Request is what a span says. It has no place for a person, a token or an argument.
type Request struct {
	Host, Server, Method, Tool string
	DecisionID, PolicyVersion  string
	// Protocol is "" for MCP.
	Protocol model.Protocol
	// Refusal is empty if the request was allowed. Then Outcome is how it ended,
	// and Status the server's HTTP status if it sent one.
	Refusal policy.Reason
	Outcome audit.Ending
	Status  int
}

type endedSpan struct {
	Span
	Request
	ended time.Time
}

// spanBytes is about what a span takes, in memory or encoded.
const spanBytes = 1 << 10

// NewTracer starts a tracer, or returns nil if traces have nowhere to go or are turned off.
func (c Config) NewTracer() (*Tracer, error) {
	if strings.EqualFold(c.env("OTEL_SDK_DISABLED"), "true") || strings.EqualFold(c.env("OTEL_TRACES_EXPORTER"), "none") {
		return nil, nil
	}
	to, err := c.collector(traces)
	if to == nil {
		return nil, err
	}
	resource, err := c.resource()
	if err != nil {
		return nil, err
	}
	sampler, err := c.sampler()
	if err != nil {
		return nil, err
	}
	return &Tracer{sampler: sampler, queue: newQueue(c, traces, func(ctx context.Context, spans []endedSpan) (int64, error) {
		scope := &tracepb.ScopeSpans{Scope: c.scope()}
		for _, s := range spans {
			scope.Spans = append(scope.Spans, s.encode())
		}
		var answer exportpb.ExportTraceServiceResponse
		err := to.post(ctx, &exportpb.ExportTraceServiceRequest{
			ResourceSpans: []*tracepb.ResourceSpans{{Resource: resource, ScopeSpans: []*tracepb.ScopeSpans{scope}}},
		}, &answer)
		return answer.GetPartialSuccess().GetRejectedSpans(), err
	})}, nil
}

// Start takes a well-formed traceparent, which is the client's or begins a new
// trace. It returns nil if the request is not sampled.
func (t *Tracer) Start(traceParent string, fromClient bool, began time.Time) *Span {
	if !t.sampler.samples(traceParent, fromClient) {
		return nil
	}
	var id [8]byte
	_, _ = rand.Read(id[:]) // never fails
	s := &Span{TraceParent: "00" + traceParent[2:36] + hex.EncodeToString(id[:]) + "-01", began: began}
	if fromClient {
		s.parentID = traceParent[36:52]
	}
	return s
}

// End queues a span.
func (t *Tracer) End(s *Span, r Request) {
	// A client chose these two, and they can be as long as its request.
	r.Method, r.Tool = clip(r.Method), clip(r.Tool)
	t.add(endedSpan{*s, r, time.Now()}, spanBytes)
}

// encode follows OpenTelemetry's semantic conventions for MCP.
func (s endedSpan) encode() *tracepb.Span {
	id := func(digits string) []byte {
		decoded, _ := hex.DecodeString(digits) // Start was given hex
		return decoded
	}
	name, decision, reason, failure := methodLabel(s.Method), audit.Deny, s.Refusal, string(s.Refusal)
	methodKey := "mcp.method.name"
	if s.Protocol != "" {
		name, methodKey = string(s.Protocol), "rpc.method"
	} else if name == other {
		name = "MCP"
	}
	if s.Refusal == "" {
		decision, reason = audit.Allow, policy.Granted
		// The tool is named only where it is known to exist, so that clients cannot create span names without limit.
		if s.Tool != "" {
			name += " " + s.Tool
		}
		if s.Outcome != audit.OK {
			failure = string(s.Outcome)
		}
	}
	span := &tracepb.Span{
		TraceId: id(s.TraceParent[3:35]), SpanId: id(s.TraceParent[36:52]), ParentSpanId: id(s.parentID),
		Name: name, Kind: tracepb.Span_SPAN_KIND_SERVER,
		StartTimeUnixNano: uint64(s.began.UnixNano()), EndTimeUnixNano: uint64(s.began.Add(s.ended.Sub(s.began)).UnixNano()),
		Attributes: attributes(methodKey, s.Method, "mcpgate.protocol", string(s.Protocol), "gen_ai.tool.name", s.Tool, "error.type", failure,
			"mcpgate.host", s.Host, "mcpgate.server", s.Server, "mcpgate.decision", decision, "mcpgate.reason", string(reason),
			"mcpgate.decision_id", s.DecisionID, "mcpgate.policy_version", s.PolicyVersion, "mcpgate.outcome", string(s.Outcome)),
	}
	if s.Status != 0 {
		span.Attributes = append(span.Attributes, &commonpb.KeyValue{
			Key: "mcpgate.upstream_status", Value: &commonpb.AnyValue{Value: &commonpb.AnyValue_IntValue{IntValue: int64(s.Status)}},
		})
	}
	if failure != "" {
		span.Status = &tracepb.Status{Code: tracepb.Status_STATUS_CODE_ERROR}
	}
	return span
}
