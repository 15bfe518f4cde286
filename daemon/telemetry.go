package daemon

import (
	"net/http"
	"os"
	"slices"
	"sync"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/telemetry"
)

// TelemetryConfig says where traces and audit records are exported to.
type TelemetryConfig struct {
	OTLPEndpoint     string   `group:"Telemetry" name:"otlp-endpoint" placeholder:"URL" help:"Send traces to this OTLP/HTTP collector, like http://127.0.0.1:4318 (default: OTEL_EXPORTER_OTLP_ENDPOINT)."`
	TraceSampleRatio *float64 `group:"Telemetry" placeholder:"RATIO" help:"Share of requests to trace, from 0 to 1, where the client has not decided (default: OTEL_TRACES_SAMPLER, or 1)."`
	AuditOTLP        bool     `group:"Audit" name:"audit-otlp" help:"Also send each record to the OTLP collector, as a log."`
}

// openTelemetry adds /metrics.
func (d *Daemon) openTelemetry(private *http.ServeMux) (err error) {
	d.metrics = telemetry.NewMetrics(d.store, d.registry, d.sessions, d.cfg.Version)
	d.audit.OnRecord(d.metrics.Count)
	private.Handle("GET /metrics", d.metrics.Handler())

	// First in the list is last to run: by then nothing can write a record.
	var flushes []func()
	d.closers = slices.Insert(d.closers, 0, func() error {
		var wg sync.WaitGroup
		for _, flush := range flushes {
			wg.Go(flush)
		}
		wg.Wait()
		return nil
	})
	export := telemetry.Config{
		Endpoint: d.cfg.OTLPEndpoint, SampleRatio: d.cfg.TraceSampleRatio, Version: d.cfg.Version, Replica: d.audit.Replica(),
		Roots: d.roots, Getenv: os.Getenv, Metrics: d.metrics, Log: d.log,
	}
	d.tracer, err = export.NewTracer()
	if err != nil {
		return err
	} else if d.tracer != nil {
		flushes = append(flushes, d.tracer.Close)
	}
	if d.cfg.AuditOTLP {
		records, err := export.NewAuditExporter()
		if err != nil {
			return err
		}
		d.audit.OnRecord(records.Add)
		flushes = append(flushes, records.Close)
	}
	return nil
}
