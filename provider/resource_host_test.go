package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestHostLifecycle(t *testing.T) {
	f := newFixture(t)
	lifecycle[*model.Host]{
		ref: acme,
		minimal: `
			name = "acme"
			url  = local.gateway`,
		checkMinimal: all(
			holds(f, &model.Host{
				Name: "acme", URL: f.daemon.GatewayURL, ToolListing: model.ListAllowed,
				SessionIdleTimeout: "30d", SessionMaxLifetime: "90d", AccessTokenLifetime: "1h",
			}),
			resource.TestCheckResourceAttr("mcpgate_host.test", "tool_listing", "allowed"),
		),
		full: `
			name            = "acme"
			url             = "https://mcp.example.com"
			tool_listing    = "all"
			allowed_origins = ["https://chat.example.com"]

			session_idle_timeout  = "7d"
			session_max_lifetime  = "14d"
			access_token_lifetime = "10m"`,
		checkFull: holds(f, &model.Host{
			Name: "acme", URL: "https://mcp.example.com", ToolListing: model.ListAll, AllowedOrigins: []string{"https://chat.example.com"},
			SessionIdleTimeout: "7d", SessionMaxLifetime: "14d", AccessTokenLifetime: "10m",
		}),
		tamper: func(h *model.Host) { h.AllowedOrigins = append(h.AllowedOrigins, "https://other.example.com") },
	}.run(f)
}

func TestHostValidation(t *testing.T) {
	testValidation(t, "mcpgate_host", `name = "acme", url = "https://mcp.example.com"`, []validation{
		{set: `name = unknown, url = unknown, allowed_origins = [unknown]`},
		{`name = "a/b"`, "name", "not a valid name"},
		{`url = "http://mcp.example.com"`, "url", "use https"},
		{`url = "https://mcp.example.com/mcp"`, "url", "no path"},
		{`tool_listing = "some"`, "tool_listing", `"allowed" "all"`},
		{`tool_listing = ""`, "tool_listing", "empty string"},
		{`allowed_origins = ["*"]`, "allowed_origins", "no wildcards"},
		{`session_idle_timeout = "a month"`, "session_idle_timeout", "not a positive duration"},
		{`session_max_lifetime = "731d"`, "session_max_lifetime", "out of range"},
		{`access_token_lifetime = "2d"`, "access_token_lifetime", "out of range"},
	})
}
