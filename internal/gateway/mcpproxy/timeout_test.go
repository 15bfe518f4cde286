package mcpproxy

import (
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestTimeout(t *testing.T) {
	for _, tc := range []struct {
		method, declared string
		want             time.Duration
	}{
		{"tools/call", "", 4 * time.Minute},
		{"initialize", "", quickTimeout},
		{"tools/list", "", quickTimeout},
		{"tools/call", "10m", 10 * time.Minute},
		{"initialize", "2m", 2 * time.Minute},
	} {
		snapshot, _ := new(policy.Snapshot).With(policy.Entry{Object: &model.Host{Name: "h", URL: "http://localhost"}})
		snapshot, _ = snapshot.With(policy.Entry{Object: &model.Server{Host: "h", Name: "s", Timeout: tc.declared}})
		x := call{Operation: &relay.Operation{Gateway: relay.New(relay.Config{Limits: relay.Limits{UpstreamTimeout: 4 * time.Minute}}), Permit: new(enforce.Permit)}}
		x.Permit.Target.ServerPolicy, _ = snapshot.Host("h").Server("s")
		x.Call.Method, x.msg = tc.method, mcp.Message{ID: []byte("1"), Method: tc.method}
		if got := x.timeout(); got != tc.want {
			t.Errorf("%+v: got %s", tc, got)
		}
	}
}
