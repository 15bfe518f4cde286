package provider

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func TestDynamicMCPLifecycle(t *testing.T) {
	f := newFixture(t)
	lifecycle[*policy.DynamicMCP]{
		ref:     policy.KindDynamicMCP.Ref("acme"),
		context: hostOnly,
		minimal: `
			host    = mcpgate_host.acme.name
			enabled = false`,
		checkMinimal: holds(f, &policy.DynamicMCP{Host: "acme", MaxTrust: policy.Low}),
		full: `
			host            = mcpgate_host.acme.name
			enabled         = true
			max_trust       = "medium"
			teams           = []
			allowed_domains = ["*.example.com"]`,
		checkFull: holds(f, &policy.DynamicMCP{
			Host: "acme", Enabled: true, MaxTrust: policy.Medium, Teams: []string{}, AllowedDomains: []string{"*.example.com"},
		}),
		tamper: func(d *policy.DynamicMCP) { d.Teams = nil },
	}.run(f)
}

func TestDynamicMCPValidation(t *testing.T) {
	testValidation(t, "mcpgate_dynamic_mcp", `host = "acme", enabled = true`, []validation{
		{set: `host = unknown, enabled = unknown, max_trust = unknown, teams = [unknown]`},
		{`max_trust = "total"`, "max_trust", `"low" "medium" "high"`},
		{`teams = [null]`, "teams", "null element"},
		{`allowed_domains = ["https://example.com"]`, "allowed_domains", "not a domain"},
	})
}
