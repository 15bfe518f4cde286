package daemon

import (
	"context"
	"net/http"
	"os"
	"slices"
	"sync"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/telemetry"
)

// TelemetryConfig says where traces and audit records are exported to.
type TelemetryConfig struct {
	OTLPEndpoint     string   `group:"Telemetry" name:"otlp-endpoint" placeholder:"URL" help:"Send traces to this OTLP/HTTP collector, like http://127.0.0.1:4318 (default: OTEL_EXPORTER_OTLP_ENDPOINT)."`
	TraceSampleRatio *float64 `group:"Telemetry" placeholder:"RATIO" help:"Share of requests to trace, from 0 to 1, where the client has not decided (default: OTEL_TRACES_SAMPLER, or 1)."`
	AuditOTLP        bool     `group:"Audit" name:"audit-otlp" help:"Also send each record to the OTLP collector, as a log."`
}

// openTelemetry runs once the checkpoint and the adapters exist, and adds /metrics.
func (d *Daemon) openTelemetry(_ context.Context, proxy *relay.Gateway, private *http.ServeMux) (err error) {
	c := d.checkpoint
	proxy.Metrics = telemetry.NewMetrics(c, d.cfg.Version)
	c.Audit.OnRecord(proxy.Metrics.Count)
	private.Handle("GET /metrics", proxy.Metrics.Handler())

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
		Endpoint: d.cfg.OTLPEndpoint, SampleRatio: d.cfg.TraceSampleRatio, Version: d.cfg.Version, Replica: c.Audit.Replica(),
		Roots: d.roots, Getenv: os.Getenv, Metrics: proxy.Metrics, Log: d.log,
	}
	if proxy.Tracer, err = export.NewTracer(); err != nil {
		return err
	} else if proxy.Tracer != nil {
		flushes = append(flushes, proxy.Tracer.Close)
	}
	if d.cfg.AuditOTLP {
		records, err := export.NewAuditExporter()
		if err != nil {
			return err
		}
		c.Audit.OnRecord(records.Add)
		flushes = append(flushes, records.Close)
	}
	return nil
}
