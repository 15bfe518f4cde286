package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestToolOverrideLifecycle(t *testing.T) {
	f := newFixture(t)
	const identity = `
		host   = mcpgate_host.acme.name
		server = mcpgate_server.tracker.name
		tool   = "create_issue"`
	lifecycle[*model.ToolOverride]{
		ref:          model.KindToolOverride.Ref("acme", "tracker", "create_issue"),
		context:      hostAndServer + aliceMayWrite,
		minimal:      identity,
		checkMinimal: f.allows("create_issue"),
		full: identity + `
			trust    = "high"
			effect   = "admin"
			disabled = false`,
		checkFull: all(
			f.refuses("create_issue", policy.TrustTooLow),
			holds(f, &model.ToolOverride{Host: "acme", Server: "tracker", Tool: "create_issue", Trust: model.High, Effect: model.Admin}),
		),
		tamper: func(o *model.ToolOverride) { o.Trust = model.Low },
	}.run(f)
}

func TestToolOverrideIsReplacedWithItsTool(t *testing.T) {
	f := newFixture(t)
	disable := func(tool string) string {
		return f.config(hostAndServer + aliceMayWrite + `
			resource "mcpgate_tool_override" "test" {
				host     = mcpgate_host.acme.name
				server   = mcpgate_server.tracker.name
				tool     = "` + tool + `"
				disabled = true
			}`)
	}
	const address, awkward = "mcpgate_tool_override.test", "issues/get all?"
	f.test(
		resource.TestStep{Config: disable("get_issue"), Check: f.refuses("get_issue", policy.ToolDisabled)},
		resource.TestStep{
			Config:           disable(awkward),
			ConfigPlanChecks: plans(address, plancheck.ResourceActionReplace),
			Check:            all(f.allows("get_issue"), resource.TestCheckResourceAttr(address, "id", "acme/tracker/"+awkward)),
		},
		resource.TestStep{ResourceName: address, ImportState: true, ImportStateVerify: true},
	)
}

func TestToolOverrideValidation(t *testing.T) {
	testValidation(t, "mcpgate_tool_override", `host = "acme", server = "tracker", tool = "get_issue"`, []validation{
		{set: `tool = unknown, trust = unknown, effect = unknown, disabled = unknown`},
		{`tool = "get_*"`, "tool", "one tool exactly"},
		{`trust = ""`, "trust", "empty string"},
		{`effect = "harmless"`, "effect", `"read" "write" "admin" "destructive"`},
	})
}
