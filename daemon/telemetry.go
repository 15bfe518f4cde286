package daemon

import (
	"context"
	"net/http"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpproxy"
)

// TelemetryConfig says where traces and audit records are exported to.
type TelemetryConfig struct{}

// openTelemetry runs once the checkpoint and the proxy exist, and adds /metrics.
func (d *Daemon) openTelemetry(context.Context, *mcpproxy.Proxy, *http.ServeMux) error { return nil }
