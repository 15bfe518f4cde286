package telemetry_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"
	exporttrace "go.opentelemetry.io/proto/slim/otlp/collector/trace/v1"
	tracepb "go.opentelemetry.io/proto/slim/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const parentID = "b7ad6b7169203331"

func traceID(n int) string { return fmt.Sprintf("%032x", n) }

func sampled(n int) string { return "00-" + traceID(n) + "-" + parentID + "-01" }

func TestSpanJoinsClientUpstreamAndAudit(t *testing.T) {
	t.Parallel()
	c, up := startCollector(t, nil), daemontest.StartScripted(t)
	gate := daemontest.StartGate(t, up.URL, c.asEndpoint)
	alice := gate.Agent(t, "alice")
	alice.With("Traceparent", sampled(1)).Request("tools/call", `{"name":"get_issue","arguments":{"q":"hunter2"}}`).Want(200, allowed)
	sent, record := up.WantReceived(t, 1)[0].R.Header.Get("Traceparent"), gate.Audit("event=call")[0]
	daemontest.Eventually(t, "the span arrives", func() bool { return len(c.got().spans) == 1 })

	got := c.got()
	span := got.spans[0]
	if hex.EncodeToString(span.TraceId) != traceID(1) || record.TraceID != traceID(1) || hex.EncodeToString(span.ParentSpanId) != parentID ||
		sent != fmt.Sprintf("00-%x-%x-01", span.TraceId, span.SpanId) || sent == sampled(1) {
		t.Errorf("the upstream got %s, the audit log %s, and the collector %v", sent, record.TraceID, span)
	}
	if at := uint64(record.Time.UnixNano()); span.Name != "tools/call get_issue" || span.Kind != tracepb.Span_SPAN_KIND_SERVER ||
		span.StartTimeUnixNano > at || span.EndTimeUnixNano < at {
		t.Errorf("for a decision at %d: %v", at, span)
	}
	if diff := cmp.Diff(map[string]string{
		"mcp.method.name": "tools/call", "gen_ai.tool.name": "get_issue", "mcpgate.host": "acme", "mcpgate.server": "tracker",
		"mcpgate.decision": "allow", "mcpgate.reason": "granted", "mcpgate.decision_id": record.DecisionID,
		"mcpgate.policy_version": record.PolicyVersion, "mcpgate.outcome": "ok", "mcpgate.upstream_status": "200",
	}, values(span.Attributes)); diff != "" {
		t.Errorf("the attributes (-want +got):\n%s", diff)
	}
	if r := got.resource; r["service.name"] != "mcpgate" || r["service.version"] != "1.2.3" || r["service.instance.id"] == "" {
		t.Errorf("the resource is %v", r)
	}
	for _, private := range []string{"hunter2", alice.Token, "alice"} {
		if bytes.Contains(got.raw, []byte(private)) {
			t.Errorf("the collector got %q", private)
		}
	}
}

func TestEveryKindOfRequestHasOneSpan(t *testing.T) {
	t.Parallel()
	c, up := startCollector(t, nil), daemontest.StartScripted(t)
	gate := daemontest.StartGate(t, up.URL, c.asEndpoint)
	alice, want := gate.Agent(t, "alice"), map[string]string{}
	expect := func(name, failure string) daemontest.Agent {
		want[traceID(len(want)+1)] = name + "|" + failure
		return alice.With("Traceparent", sampled(len(want)))
	}
	expect("tools/call", "tool_unknown").Call("x"+strings.Repeat("é", 1<<16)).Want(200, "tool_unknown")
	expect("MCP", "method_not_allowed").Request("minted", "{}").Want(200, "method_not_allowed")
	expect("MCP", "rejected").Post("{\"method\":\"\xff\"").Want(400, "invalid_request")
	expect("MCP", "unidentified").With("Authorization", "").Call("get_issue").Want(401, "token_required")
	expect("notifications/initialized", "").Post(`{"jsonrpc":"2.0","method":"notifications/initialized"}`).Want(202, allowed)
	expect("ping", "")
	alice.Request("ping", `{"_meta":{"traceparent":"`+sampled(len(want))+`"}}`).Want(200, allowed)
	up.Script(func(x *daemontest.Exchange) { x.Answer(`{"isError":true}`) })
	expect("tools/call get_issue", "tool_error").Call("get_issue").Want(200, allowed)
	up.Script(func(x *daemontest.Exchange) { x.Write(500, "text/plain", "") })
	expect("tools/call get_issue", "upstream_failure").Call("get_issue").Want(200, "upstream_unavailable")
	up.Script(func(x *daemontest.Exchange) { x.Write(405, "text/plain", "") })
	expect("transport/stream", "").Do(http.MethodGet, "")
	up.Script(func(x *daemontest.Exchange) { x.Stream(": open\n\n"); x.Await(nil) })
	expect("transport/stream", "").Do(http.MethodGet, "") // until the shutdown
	gate.Stop()

	got, arrived := map[string]string{}, c.got()
	for _, span := range arrived.spans {
		failure := values(span.Attributes)["error.type"]
		got[hex.EncodeToString(span.TraceId)] += span.Name + "|" + failure
		if (span.Status.GetCode() == tracepb.Status_STATUS_CODE_ERROR) != (failure != "") || proto.Size(span) > 1024 {
			t.Errorf("a wrong status or size: %.2000v", span)
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the spans (-want +got):\n%s", diff)
	}
}

func TestSamplingReachesTheUpstream(t *testing.T) {
	t.Parallel()
	unsampled := strings.TrimSuffix(sampled(1), "1") + "0"
	for _, tc := range []struct {
		ratio  float64
		parent string
		spans  int
		isRoot bool
	}{
		{1, "", 1, true}, {0, "", 0, false}, {0, sampled(1), 1, false}, {1, unsampled, 0, false},
		{1, "ff" + sampled(1)[2:], 1, true}, {1, "00-" + traceID(1) + "-0000000000000000-01", 1, true},
	} {
		c, up := startCollector(t, nil), daemontest.StartScripted(t)
		gate := daemontest.StartGate(t, up.URL, c.asEndpoint, func(cfg *daemon.Config) { cfg.TraceSampleRatio = &tc.ratio })
		gate.Agent(t, "alice").With("Traceparent", tc.parent).Request("ping", "{}").Want(200, allowed)
		sent, recorded := up.WantReceived(t, 1)[0].R.Header.Get("Traceparent"), gate.Audit("event=call")[0].TraceID
		gate.Stop()
		spans := c.got().spans
		if len(spans) != tc.spans || sent[3:35] != recorded || sent[53:] != fmt.Sprint("0", tc.spans) || tc.parent == unsampled && sent != unsampled ||
			tc.spans == 1 && (tc.isRoot != (spans[0].ParentSpanId == nil) || hex.EncodeToString(spans[0].TraceId) != recorded) {
			t.Errorf("%+v: the upstream got %s, the audit log %s, and the collector %v", tc, sent, recorded, spans)
		}
	}
}

func TestAuditRecordsArriveByShutdown(t *testing.T) {
	t.Parallel()
	var refused atomic.Bool
	c := startCollector(t, func(w http.ResponseWriter, r *http.Request) bool {
		first := r.URL.Path == "/v1/logs" && !refused.Swap(true)
		if first {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return first
	})
	gate := daemontest.StartGate(t, daemontest.StartScripted(t).URL, c.asEndpoint, withAudit)
	daemontest.Eventually(t, "a batch is sent again", func() bool { return len(c.got().logs) > 0 })
	alice := gate.Agent(t, "alice")
	alice.Call("get_issue").Want(200, allowed)
	alice.With("Traceparent", sampled(7)).Call("nothing").Want(200, "tool_unknown")
	gate.Stop()

	files, _ := filepath.Glob(filepath.Join(gate.Config.DataDir, "audit", "*[0-9].jsonl"))
	if len(files) != 1 {
		t.Fatalf("the audit files are %q", files)
	}
	want, err := os.ReadFile(files[0])
	if err != nil {
		t.Fatal(err)
	}
	var got, refusals string
	for _, r := range c.got().logs {
		if got += r.Body.GetStringValue() + "\n"; r.SeverityText == "WARN" {
			refusals += fmt.Sprintf("%s %x %s", r.EventName, r.TraceId, values(r.Attributes)["mcpgate.reason"])
		}
	}
	if diff := cmp.Diff(string(want), got); diff != "" || refusals != "mcpgate.audit.call "+traceID(7)+" tool_unknown" {
		t.Errorf("the refusals are %q, and the records (-file +collector):\n%s", refusals, diff)
	}
}

func TestStalledCollectorHoldsUpNothing(t *testing.T) {
	t.Parallel()
	var stalled atomic.Int32
	c := startCollector(t, func(_ http.ResponseWriter, r *http.Request) bool {
		_, _ = io.Copy(io.Discard, r.Body)
		stalled.Add(1)
		<-r.Context().Done()
		return true
	})
	gate := daemontest.StartGate(t, daemontest.StartScripted(t).URL, c.asEndpoint, withAudit)
	alice := gate.Agent(t, "alice")
	alice.Call("get_issue").Want(200, allowed)
	daemontest.Eventually(t, "both signals are stuck", func() bool { return stalled.Load() >= 2 })
	alice.Call("get_issue").Want(200, allowed)
	if gate.Stop(); strings.Count(gate.Log.String(), "cannot export over OTLP") != 2 {
		t.Error("the loss is not logged once for each signal")
	}
}

func TestLossesAreCounted(t *testing.T) {
	t.Parallel()
	elsewhere := startCollector(t, nil)
	rejection, _ := proto.Marshal(&exporttrace.ExportTraceServiceResponse{PartialSuccess: &exporttrace.ExportTracePartialSuccess{RejectedSpans: 1}})
	for name, answer := range map[string]http.HandlerFunc{
		"refused": http.NotFound,
		"redirected": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, elsewhere.url+r.URL.Path, http.StatusTemporaryRedirect)
		},
		"rejected": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/x-protobuf")
			_, _ = w.Write(rejection)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			endpoint := daemontest.Serve(t, answer) + "?key=hunter2"
			gate := daemontest.StartGate(t, daemontest.StartScripted(t).URL, func(cfg *daemon.Config) { cfg.OTLPEndpoint = endpoint })
			gate.Agent(t, "alice").Call("get_issue").Want(200, allowed)
			awaitMetric(t, gate.Daemon, `mcpgate_otlp_dropped_total{signal="traces"} 1`)
			gate.WantNowhere("hunter2")
		})
	}
}

func TestStandardVariables(t *testing.T) {
	c := startCollector(t, nil)
	for name, value := range map[string]string{
		"OTEL_EXPORTER_OTLP_ENDPOINT": c.url + "/wrong", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": c.url + "/v1/traces",
		"OTEL_EXPORTER_OTLP_HEADERS": "authorization=Bearer%20a+b=, x-team = ops", "OTEL_EXPORTER_OTLP_COMPRESSION": "gzip",
		"OTEL_SERVICE_NAME": "gate", "OTEL_RESOURCE_ATTRIBUTES": "service.name=no,region=eu",
	} {
		t.Setenv(name, value)
	}
	gate := daemontest.StartGate(t, daemontest.StartScripted(t).URL)
	gate.Agent(t, "alice").Call("get_issue").Want(200, allowed)
	gate.Stop()
	got := c.got()
	if len(got.spans) != 1 || len(got.logs) != 0 || got.resource["service.name"] != "gate" || got.resource["region"] != "eu" ||
		got.header.Get("Authorization") != "Bearer a+b=" || got.header.Get("X-Team") != "ops" || got.header.Get("Content-Encoding") != "gzip" {
		t.Errorf("got %d spans and %d logs from %v, with %v", len(got.spans), len(got.logs), got.resource, got.header)
	}
}
