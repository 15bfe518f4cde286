package telemetry_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"

	exportlogs "go.opentelemetry.io/proto/slim/otlp/collector/logs/v1"
	exporttrace "go.opentelemetry.io/proto/slim/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	logspb "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	tracepb "go.opentelemetry.io/proto/slim/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

// collector decodes OTLP/HTTP with the official messages.
type collector struct {
	t   *testing.T
	url string
	// before may answer a request in the collector's place, and then returns true.
	before func(http.ResponseWriter, *http.Request) bool

	mu       sync.Mutex
	spans    []*tracepb.Span
	logs     []*logspb.LogRecord
	resource map[string]string
	header   http.Header
	raw      []byte
}

func startCollector(t *testing.T, before func(http.ResponseWriter, *http.Request) bool) *collector {
	c := &collector{t: t, before: before}
	c.url = daemontest.Serve(t, c)
	return c
}

func (c *collector) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if c.before != nil && c.before(w, r) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.take(r); err != nil {
		c.t.Errorf("the collector: %v", err)
	}
}

func (c *collector) take(r *http.Request) (err error) {
	body := r.Body
	if r.Header.Get("Content-Encoding") == "gzip" {
		if body, err = gzip.NewReader(body); err != nil {
			return err
		}
	}
	data, err := io.ReadAll(body)
	c.raw, c.header = append(c.raw, data...), r.Header
	switch request := r.Method + " " + r.URL.Path + " " + r.Header.Get("Content-Type"); {
	case err != nil:
	case request == "POST /v1/traces application/x-protobuf":
		var batch exporttrace.ExportTraceServiceRequest
		err = proto.Unmarshal(data, &batch)
		for _, rs := range batch.ResourceSpans {
			c.resource, c.spans = values(rs.Resource.Attributes), append(c.spans, rs.ScopeSpans[0].Spans...)
		}
	case request == "POST /v1/logs application/x-protobuf":
		var batch exportlogs.ExportLogsServiceRequest
		err = proto.Unmarshal(data, &batch)
		for _, rl := range batch.ResourceLogs {
			c.resource, c.logs = values(rl.Resource.Attributes), append(c.logs, rl.ScopeLogs[0].LogRecords...)
		}
	default:
		err = fmt.Errorf("unexpected %s", request)
	}
	return err
}

// got returns a copy of what has arrived.
func (c *collector) got() *collector {
	c.mu.Lock()
	defer c.mu.Unlock()
	return &collector{spans: slices.Clone(c.spans), logs: slices.Clone(c.logs), resource: c.resource, header: c.header, raw: slices.Clone(c.raw)}
}

func (c *collector) asEndpoint(cfg *daemon.Config) { cfg.OTLPEndpoint, cfg.Version = c.url, "1.2.3" }

func withAudit(cfg *daemon.Config) { cfg.AuditOTLP = true }

func values(attributes []*commonpb.KeyValue) map[string]string {
	all := map[string]string{}
	for _, kv := range attributes {
		if all[kv.Key] = kv.Value.GetStringValue(); kv.Value.GetIntValue() != 0 {
			all[kv.Key] = fmt.Sprint(kv.Value.GetIntValue())
		}
	}
	return all
}

// scrape reads the metrics, with no credential.
func scrape(t *testing.T, d *daemontest.Daemon) string {
	t.Helper()
	reply := daemontest.NewAgent(t, d.AdminURL+"/metrics", "").With("Authorization", "", "Accept", "").Do(http.MethodGet, "")
	if reply.Status != http.StatusOK {
		t.Fatalf("/metrics: HTTP %d", reply.Status)
	}
	return reply.Text()
}
