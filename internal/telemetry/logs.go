package telemetry

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"time"

	exportpb "go.opentelemetry.io/proto/slim/otlp/collector/logs/v1"
	logspb "go.opentelemetry.io/proto/slim/otlp/logs/v1"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
)

// AuditExporter copies audit records to a collector, as OTLP logs. The files remain authoritative.
type AuditExporter struct{ *queue[copiedRecord] }

// copiedRecord is what is copied from a record. It is small, because the log's writers wait meanwhile.
type copiedRecord struct {
	time                                                 time.Time
	line, event, decision, reason, host, server, traceID string
}

// recordOverhead is about what a record takes besides its line.
const recordOverhead = 256

// NewAuditExporter starts an exporter, whose Add is for [audit.Log.OnRecord].
func (c Config) NewAuditExporter() (*AuditExporter, error) {
	to, err := c.collector(logs)
	if to == nil {
		return nil, cmp.Or(err, errors.New("--audit-otlp needs a collector: pass --otlp-endpoint, or set OTEL_EXPORTER_OTLP_LOGS_ENDPOINT"))
	}
	resource, err := c.resource()
	if err != nil {
		return nil, err
	}
	return &AuditExporter{newQueue(c, logs, func(ctx context.Context, records []copiedRecord) (int64, error) {
		scope := &logspb.ScopeLogs{Scope: c.scope()}
		for _, r := range records {
			scope.LogRecords = append(scope.LogRecords, r.encode())
		}
		var answer exportpb.ExportLogsServiceResponse
		err := to.post(ctx, &exportpb.ExportLogsServiceRequest{
			ResourceLogs: []*logspb.ResourceLogs{{Resource: resource, ScopeLogs: []*logspb.ScopeLogs{scope}}},
		}, &answer)
		return answer.GetPartialSuccess().GetRejectedLogRecords(), err
	})}, nil
}

// Add queues a record.
func (e *AuditExporter) Add(r *audit.Record, line []byte) {
	e.add(copiedRecord{r.Time, string(line), string(r.Event), r.Decision, string(r.Reason), r.Host, r.Server, r.TraceID}, len(line)+recordOverhead)
}

func (r copiedRecord) encode() *logspb.LogRecord {
	record := &logspb.LogRecord{
		TimeUnixNano: uint64(r.time.UnixNano()), ObservedTimeUnixNano: uint64(r.time.UnixNano()),
		SeverityNumber: logspb.SeverityNumber_SEVERITY_NUMBER_INFO, SeverityText: "INFO",
		EventName: "mcpgate.audit." + r.event, Body: text(r.line),
		Attributes: attributes("mcpgate.event", r.event, "mcpgate.decision", r.decision, "mcpgate.reason", r.reason, "mcpgate.host", r.host, "mcpgate.server", r.server),
	}
	if r.decision == audit.Deny {
		record.SeverityNumber, record.SeverityText = logspb.SeverityNumber_SEVERITY_NUMBER_WARN, "WARN"
	}
	if id, err := hex.DecodeString(r.traceID); err == nil && len(id) == 16 {
		record.TraceId = id
	}
	return record
}
