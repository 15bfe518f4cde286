package telemetry

import (
	"strings"

	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
)

// maxName is the size, in bytes, at which a name that a client chose is cut.
const maxName = 256

// clip returns a copy, which keeps none of the request in memory.
func clip(name string) string {
	return strings.Clone(strings.ToValidUTF8(name[:min(len(name), maxName)], ""))
}

// text replaces invalid UTF-8, which would keep a whole batch from being encoded.
func text(s string) *commonpb.AnyValue {
	return &commonpb.AnyValue{Value: &commonpb.AnyValue_StringValue{StringValue: strings.ToValidUTF8(s, "\ufffd")}}
}

// attributes takes keys and values in turn, and leaves out empty values.
func attributes(pairs ...string) (all []*commonpb.KeyValue) {
	for i := 0; i < len(pairs); i += 2 {
		if value := pairs[i+1]; value != "" {
			all = append(all, &commonpb.KeyValue{Key: pairs[i], Value: text(value)})
		}
	}
	return all
}
