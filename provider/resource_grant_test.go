package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestGrantLifecycle(t *testing.T) {
	f := newFixture(t)
	lifecycle[*model.Grant]{
		ref:     aliceGrant,
		context: hostAndServer,
		minimal: grantIdentity + `
			human     = "alice@example.com"
			max_trust = "medium"`,
		checkMinimal: all(f.allows("get_secret"), f.allows("create_issue"), f.allows("list_issues"), f.refuses("delete_repo", policy.TrustTooLow)),
		full: grantIdentity + `
			human           = "alice@example.com"
			agent           = "bot"
			max_trust       = "medium"
			allowed_effects = ["read"]
			allow_tools     = ["*_issue", "*_issues", "get_secret"]
			deny_tools      = ["get_secret*"]
			tool_trust      = { "list_*" = "high" }
			expires_at      = "2099-01-31T00:00:00Z"
			disabled        = false`,
		checkFull: all(
			f.allows("get_issue"),
			f.refuses("get_secret", policy.ToolDenied),
			f.refuses("create_issue", policy.SideEffectNotAllowed),
			f.refuses("list_issues", policy.TrustTooLow),
			f.refuses("merge_pull_request", policy.ToolNotGranted),
		),
		tamper: func(g *model.Grant) { g.DenyTools = nil },
	}.run(f)
}

func TestGrantTellsEmptyFromOmitted(t *testing.T) {
	f := newFixture(t)
	step := func(attributes string, check resource.TestCheckFunc) resource.TestStep {
		return resource.TestStep{Check: check, Config: f.config(hostAndServer + `
			resource "mcpgate_grant" "test" {` + grantIdentity + `
				human     = "alice@example.com"
				max_trust = "high"
				` + attributes + `
			}`)}
	}
	f.test(
		step(`allow_tools = []`, f.refuses("get_issue", policy.ToolNotGranted)),
		resource.TestStep{ResourceName: "mcpgate_grant.test", ImportState: true, ImportStateKind: resource.ImportBlockWithID},
		step(``, f.allows("get_issue")),
		step(`allowed_effects = []`, f.refuses("get_issue", policy.SideEffectNotAllowed)),
		step(`disabled = true`, f.refuses("get_issue", policy.NoGrant)),
		step(``, f.allows("get_issue")),
		resource.TestStep{Config: f.config(hostAndServer), Check: f.refuses("get_issue", policy.NoGrant)},
	)
}

func TestGrantValidation(t *testing.T) {
	testValidation(t, "mcpgate_grant", `host = "acme", server = "tracker", name = "alice", agent = "bot", max_trust = "low"`, []validation{
		{set: `allowed_effects = [], allow_tools = [], tool_trust = {}`},
		{set: `agent = null, team = unknown`},
		{set: `max_trust = unknown, allowed_effects = ["read", unknown], tool_trust = { a = unknown }, expires_at = unknown`},
		{`agent = null`, "human", "for no one"},
		{`agent = ""`, "agent", "empty string"},
		{`human = ""`, "human", "empty string"},
		{`team = ""`, "team", "empty string"},
		{`expires_at = ""`, "expires_at", "empty string"},
		{`expires_at = "tomorrow"`, "expires_at", "RFC 3339"},
		{`max_trust = "", human = unknown`, "max_trust", "not valid"},
		{`allowed_effects = ["Read"]`, "allowed_effects", "not valid"},
		{`deny_tools = ["a", null]`, "deny_tools", "null element"},
		{`deny_tools = [""]`, "deny_tools", "must not be empty"},
		{`tool_trust = { a = null }`, "tool_trust", "null element"},
	})
}
