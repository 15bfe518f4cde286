// Package telemetry tells monitoring systems what the gateway does: metrics for
// Prometheus, and spans and audit records over OTLP/HTTP. No call waits for it.
//
// It builds OTLP's messages itself, because the official exporters link gRPC.
package telemetry

import (
	"net/http"
	"runtime"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
)

// Unidentified is the reason for refusing a request that names no session.
const Unidentified policy.Reason = "unidentified"

// Metrics counts what happens. Anyone who reaches the admin listener can read
// them, so no label names a person, an agent or a tool.
type Metrics struct {
	registry                           *prometheus.Registry
	decisions, outcomes, admin, events *family[prometheus.Counter]
	durations                          *family[prometheus.Observer]
	unrecorded                         map[policy.Reason]prometheus.Counter
	exported, dropped                  *prometheus.CounterVec
}

// NewMetrics returns metrics whose Count is for [audit.Log.OnRecord]. It reads
// the checkpoint only when they are scraped.
func NewMetrics(st store.Store, policies *registry.Registry, sessions *session.Manager, version string) *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry(), unrecorded: map[policy.Reason]prometheus.Counter{}}
	vector := func(name, help string, names ...string) *prometheus.CounterVec {
		v := prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, names)
		m.registry.MustRegister(v)
		return v
	}
	counters := func(name, help string, names ...string) *family[prometheus.Counter] {
		return newFamily(vector(name, help, names...).WithLabelValues, len(names), maxCounters)
	}
	m.decisions = counters("mcpgate_decisions_total", "Decisions on messages from agents.", "host", "server", "method", "decision", "reason")
	m.outcomes = counters("mcpgate_call_outcomes_total", "How allowed calls ended.", "host", "server", "method", "outcome")
	m.admin = counters("mcpgate_admin_writes_total", "Writes through the admin API, and those that roles refused.", "action", "decision")
	m.events = counters("mcpgate_events_total", "Sign-ins, consents, OAuth credentials and approvals.", "event", "decision")
	m.exported = vector("mcpgate_otlp_exported_total", "Spans and audit records that the collector accepted.", "signal")
	m.dropped = vector("mcpgate_otlp_dropped_total", "Spans and audit records that did not reach the collector.", "signal")
	unrecorded := vector("mcpgate_unrecorded_refusals_total", "Refusals that have no audit record.", "reason")
	for _, reason := range []policy.Reason{Unidentified, enforce.AuditUnavailable} {
		m.unrecorded[reason] = unrecorded.WithLabelValues(string(reason))
	}
	durations := prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "mcpgate_call_duration_seconds", Help: "Time from an allowed call going out to its end.",
		Buckets: []float64{.001, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 240},
	}, []string{"host", "server"})
	m.durations = newFamily(durations.WithLabelValues, 2, maxHistograms)

	gauge := func(name, help string, constant prometheus.Labels, read func() float64) prometheus.Collector {
		return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: constant}, read)
	}
	m.registry.MustRegister(durations, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		gauge("mcpgate_build_info", "Always 1.", prometheus.Labels{"version": version, "go_version": runtime.Version()}, func() float64 { return 1 }),
		gauge("mcpgate_policy_version", "Version of the policy in force on this replica.", nil, func() float64 {
			return float64(policies.Snapshot().Revision())
		}),
		gauge("mcpgate_active_sessions", "Sessions that may be used now. Every replica reports them all.", nil, func() float64 { return activeSessions(policies, sessions) }),
		gauge("mcpgate_store_fresh", "1 while this replica is in step with its store, and 0 while it refuses calls for lack of that.", nil, func() float64 {
			if st.Fresh() != nil {
				return 0
			}
			return 1
		}),
	)
	return m
}

func activeSessions(policies *registry.Registry, sessions *session.Manager) (n float64) {
	snapshot, now := policies.Snapshot(), time.Now()
	sessions.List(func(s *session.Session) bool {
		if _, status := s.Resolve(snapshot, now); status == session.Active {
			n++
		}
		return false // nothing to sort
	})
	return n
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

// Count counts an audit record. It allocates only for the first record of a series.
func (m *Metrics) Count(r *audit.Record, _ []byte) {
	switch r.Event {
	case audit.Call:
		m.decisions.with(labels{r.Host, serverLabel(r.Server), callLabel(r), r.Decision, string(r.Reason)}).Inc()
	case audit.Outcome:
		server := serverLabel(r.Server)
		m.outcomes.with(labels{r.Host, server, callLabel(r), string(r.Outcome)}).Inc()
		m.durations.with(labels{r.Host, server}).Observe(r.DurationMS / 1000)
	case audit.Admin:
		m.admin.with(labels{r.Method, r.Decision}).Inc()
	default:
		m.events.with(labels{string(r.Event), r.Decision}).Inc()
	}
}

// Refused counts a refusal if it is of a kind that leaves no audit record. m may be nil.
func (m *Metrics) Refused(reason policy.Reason) {
	if m != nil && m.unrecorded[reason] != nil {
		m.unrecorded[reason].Inc()
	}
}

// serverLabel gives one label to all the servers that people bring, whose names begin with "~".
func serverLabel(name string) string {
	if strings.HasPrefix(name, "~") {
		return "~"
	}
	return name
}

// callLabel is one of a fixed set of names, whatever the client sent.
func callLabel(r *audit.Record) string {
	switch {
	case r.Method == "check" || r.Method == "GetAgentCard":
		return r.Method
	case r.Method != mcp.MethodCallTool && classify.IsA2AMethod(r.Tool):
		return r.Tool
	}
	return methodLabel(r.Method)
}

func methodLabel(method string) string {
	if mcp.IsMethod(method) {
		return method
	}
	return other
}
