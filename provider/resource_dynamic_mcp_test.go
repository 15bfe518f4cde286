package provider

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestDynamicMCPLifecycle(t *testing.T) {
	f := newFixture(t)
	lifecycle[*model.DynamicMCP]{
		ref:     model.KindDynamicMCP.Ref("acme"),
		context: hostOnly,
		minimal: `
			host    = mcpgate_host.acme.name
			enabled = false`,
		checkMinimal: holds(f, &model.DynamicMCP{Host: "acme", MaxTrust: model.Low}),
		full: `
			host            = mcpgate_host.acme.name
			enabled         = true
			max_trust       = "medium"
			teams           = []
			allowed_domains = ["*.example.com"]`,
		checkFull: holds(f, &model.DynamicMCP{
			Host: "acme", Enabled: true, MaxTrust: model.Medium, Teams: []string{}, AllowedDomains: []string{"*.example.com"},
		}),
		tamper: func(d *model.DynamicMCP) { d.Teams = nil },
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
