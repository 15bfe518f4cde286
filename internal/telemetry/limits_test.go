package telemetry

import (
	"context"
	"crypto/rand"
	"encoding/pem"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
)

// configFrom takes variables as "NAME=value NAME=value", where @ stands for OTLP's prefix.
func configFrom(variables string) Config {
	env := map[string]string{}
	for _, v := range strings.Fields(variables) {
		name, value, _ := strings.Cut(v, "=")
		env[strings.Replace(name, "@", otlpPrefix, 1)] = value
	}
	return Config{Getenv: func(name string) string { return env[name] }, Metrics: NewMetrics(nil, nil, nil, ""), Log: slog.New(slog.DiscardHandler)}
}

var callRecords = []audit.Record{
	{Event: audit.Call, Host: "acme", Server: "tracker", Method: "tools/call", Decision: audit.Allow, Reason: "granted"},
	{Event: audit.Outcome, Host: "acme", Server: "tracker", Method: "tools/call", Outcome: audit.OK, DurationMS: 3},
}

func countCall(m *Metrics) {
	m.Count(&callRecords[0], nil)
	m.Count(&callRecords[1], nil)
}

func TestCountingAllocatesNothing(t *testing.T) {
	m := NewMetrics(nil, nil, nil, "")
	if n := testing.AllocsPerRun(100, func() { countCall(m); m.Refused(Unidentified) }); n != 0 {
		t.Errorf("%v allocations a call", n)
	}
}

func BenchmarkCountCall(b *testing.B) {
	m := NewMetrics(nil, nil, nil, "")
	for b.ReportAllocs(); b.Loop(); {
		countCall(m)
	}
}

func TestSeriesAreBounded(t *testing.T) {
	for _, tc := range []struct {
		prefix               string
		counters, histograms int
	}{{"~", 1, 1}, {"declared-", maxCounters + 1, maxHistograms + 1}} {
		m := NewMetrics(nil, nil, nil, "")
		for i := range maxCounters + 10 {
			for _, r := range callRecords {
				r.Server, r.Method = fmt.Sprint(tc.prefix, i), fmt.Sprint("extra/", i)
				m.Count(&r, nil)
			}
		}
		if d, o, h := len(m.decisions.series), len(m.outcomes.series), len(m.durations.series); d != tc.counters || o != tc.counters || h != tc.histograms {
			t.Errorf("%+v: %d, %d and %d series", tc, d, o, h)
		}
	}
}

func TestFullQueueDropsTheNewest(t *testing.T) {
	release, sent := make(chan struct{}), []int(nil)
	q := newQueue(configFrom(""), logs, func(_ context.Context, items []int) (int64, error) {
		<-release
		if len(items) > 2 {
			t.Errorf("a batch of %d", len(items))
		}
		sent = append(sent, items...)
		return 0, nil
	})
	const fit = 2 * maxBacklog / batchBytes
	for i := range 3 * fit {
		q.add(i, batchBytes/2)
	}
	close(release)
	if q.Close(); len(sent) != fit || sent[fit-1] != fit-1 || q.bytes != 0 {
		t.Errorf("sent %v, and holds %d bytes", sent, q.bytes)
	}
}

func TestSamplers(t *testing.T) {
	for _, tc := range []struct {
		sampler                 string
		root, sampled, declined float64
	}{
		{"", 1, 1, 0}, {"always_on", 1, 1, 1}, {"always_off", 0, 0, 0}, {"parentbased_always_off", 0, 1, 0},
		{"traceidratio", .25, .25, .25}, {"parentbased_traceidratio", .25, 1, 0},
	} {
		s, err := configFrom("OTEL_TRACES_SAMPLER_ARG=0.25 OTEL_TRACES_SAMPLER=" + tc.sampler).sampler()
		share := func(flags string, fromClient bool) (sum float64) {
			for range 4096 {
				var id [16]byte
				if _, _ = rand.Read(id[:]); s.samples(fmt.Sprintf("00-%x-b7ad6b7169203331-%s", id, flags), fromClient) {
					sum += 1. / 4096
				}
			}
			return sum
		}
		root, sampled, declined := share("00", false), share("03", true), share("02", true)
		if err != nil || max(math.Abs(root-tc.root), math.Abs(sampled-tc.sampled), math.Abs(declined-tc.declined)) > .05 { // 7 standard deviations
			t.Errorf("%+v: %v, %v, %v, %v", tc, root, sampled, declined, err)
		}
	}
}

func TestBadSettingsNameTheirVariable(t *testing.T) {
	for variables, want := range map[string]string{
		"@ENDPOINT=hunter2@127.0.0.1:4318": "OTLP_ENDPOINT must be the URL",
		"@TRACES_PROTOCOL=grpc":            "http/protobuf",
		"@HEADERS=hunter2":                 "OTLP_HEADERS must be like",
		"@TRACES_HEADERS=a=hunter2%0A":     "OTLP_TRACES_HEADERS has a name or a value",
		"@TIMEOUT=10s":                     "milliseconds",
		"@COMPRESSION=zstd":                "gzip or none",
		"@CERTIFICATE=limits_test.go":      "holds no PEM certificate",
		"@CLIENT_KEY=limits_test.go":       "CLIENT_CERTIFICATE and",
		"OTEL_RESOURCE_ATTRIBUTES==b":      "OTEL_RESOURCE_ATTRIBUTES must be like",
		"OTEL_TRACES_SAMPLER=xray":         "use always_on",

		"OTEL_TRACES_SAMPLER=traceidratio OTEL_TRACES_SAMPLER_ARG=NaN": "from 0 to 1",
	} {
		_, err := configFrom("@ENDPOINT=http://collector.example.com " + variables).NewTracer()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v, want %q", variables, err, want)
		}
	}
	if _, err := configFrom("@TRACES_ENDPOINT=http://collector.example.com").NewAuditExporter(); err == nil || !strings.Contains(err.Error(), "--otlp-endpoint") {
		t.Errorf("audit records with nowhere to go: %v", err)
	}
	if _, err := (Config{SampleRatio: new(1.5)}).sampler(); err == nil {
		t.Error("a ratio of 1.5 is accepted")
	}
}

func TestTracingIsOff(t *testing.T) {
	const endpoint = "@ENDPOINT=http://collector.example.com "
	for _, variables := range []string{"@PROTOCOL=grpc", endpoint + "OTEL_SDK_DISABLED=TRUE", endpoint + "OTEL_TRACES_EXPORTER=none"} {
		if tracer, err := configFrom(variables).NewTracer(); tracer != nil || err != nil {
			t.Errorf("%s: %v, %v", variables, tracer, err)
		}
	}
}

func TestCollectorMustBeVouchedFor(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	for variables, trusted := range map[string]bool{"@CERTIFICATE=ca.pem": true, "": false} {
		to, err := configFrom("@ENDPOINT=" + server.URL + "?key=hunter2 " + variables).collector(logs)
		if err != nil {
			t.Fatal(err)
		}
		if err := to.post(t.Context(), text(""), text("")); (err == nil) != trusted || strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Errorf("%q: %v", variables, err)
		}
	}
}
