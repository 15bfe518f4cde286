package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func TestDecisionDataSource(t *testing.T) {
	f := newFixture(t)
	question := func(name, attributes string) string {
		return `
			data "mcpgate_decision" "` + name + `" {
				host       = mcpgate_host.acme.name
				server     = mcpgate_server.tracker.name
				agent      = "bot"
				depends_on = [mcpgate_grant.alice, mcpgate_grant.platform]
				` + attributes + `
			}`
	}
	answer := func(name string, want map[string]string) resource.TestCheckFunc {
		address := "data.mcpgate_decision." + name
		checks := []resource.TestCheckFunc{
			resource.TestCheckResourceAttrSet(address, "message"),
			resource.TestCheckResourceAttrSet(address, "policy_version"),
		}
		for attribute, value := range want {
			checks = append(checks, resource.TestCheckResourceAttr(address, attribute, value))
		}
		return all(checks...)
	}
	const alice, bob = "human = \"Alice@example.com\"\n", "human = \"bob@example.com\"\n"
	f.test(resource.TestStep{
		Config: f.config(hostAndServer + aliceMayWrite + `
			resource "mcpgate_team" "platform" {
				host       = mcpgate_host.acme.name
				name       = "platform"
				idp_groups = ["engineering"]
			}
			resource "mcpgate_grant" "platform" {
				host      = mcpgate_host.acme.name
				server    = mcpgate_server.tracker.name
				name      = "platform"
				team      = mcpgate_team.platform.name
				max_trust = "low"
			}` +
			question("write", alice+`tool = "create_issue"`) +
			question("destroy", alice+`tool = "delete_repo"`) +
			question("wary", alice+"tool = \"create_issue\"\ntrust = \"low\"") +
			question("stranger", bob+`method = "resources/read"`) +
			question("colleague", bob+"method = \"resources/read\"\nidp_groups = [\"engineering\"]")),
		Check: all(
			answer("write", map[string]string{"allowed": "true", "decision": "allow", "reason": "granted", "grant": "alice", "effect": "write"}),
			f.allows("create_issue"),
			answer("destroy", map[string]string{
				"allowed": "false", "decision": "deny", "reason": "trust_too_low", "required_trust": "high", "effective_trust": "medium",
			}),
			f.refuses("delete_repo", policy.TrustTooLow),
			answer("wary", map[string]string{"decision": "deny", "effective_trust": "low"}),
			answer("stranger", map[string]string{"reason": "no_grant", "grant": ""}),
			answer("colleague", map[string]string{"decision": "allow", "grant": "platform"}),
		),
	})
}

func TestDecisionValidation(t *testing.T) {
	testValidation(t, "mcpgate_decision", `host = "acme", server = "tracker", human = "alice@example.com", tool = "get_issue"`, []validation{
		{set: `method = "tools/call"`},
		{set: `tool = null, method = unknown`},
		{set: `human = null, agent = unknown`},
		{`human = null`, "human", "who makes the call"},
		{`human = "alice"`, "human", "not an email address"},
		{`agent = ""`, "agent", "empty string"},
		{`trust = "total"`, "trust", "not valid"},
		{`tool = null`, "tool", "what is called"},
		{`method = "resources/read"`, "tool", "remove tool or method"},
	})
}
