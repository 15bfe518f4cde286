package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

const toolsOfTracker = `
	data "mcpgate_tools" "test" {
		host   = mcpgate_host.acme.name
		server = mcpgate_server.tracker.name
	}`

func TestToolsDataSource(t *testing.T) {
	f := newFixture(t)
	has := func(attribute, want string) resource.TestCheckFunc {
		return resource.TestCheckResourceAttr("data.mcpgate_tools.test", attribute, want)
	}
	f.test(
		resource.TestStep{
			Config: f.config(hostAndServer + toolsOfTracker),
			Check: all(
				has("known", "true"),
				has("names.#", "7"),
				has("tools.delete_repo.name", "delete_repo"),
				has("tools.delete_repo.description", "Delete a repository for good."),
				has("tools.delete_repo.effect", "destructive"),
				has("tools.delete_repo.trust", "high"),
				has("tools.delete_repo.disabled", "false"),
				resource.TestMatchResourceAttr("data.mcpgate_tools.test", "tools.delete_repo.why", says("delete")),
				resource.TestCheckResourceAttrPair("data.mcpgate_tools.test", "digests.get_issue", "data.mcpgate_tools.test", "tools.get_issue.digest"),
			),
		},
		resource.TestStep{
			Config: f.config(hostOnly + aliceMayWrite + `
				data "mcpgate_tools" "test" {
					host   = "acme"
					server = "tracker"
				}
				resource "mcpgate_server" "tracker" {` + serverIdentity + `
					pinned_tools = { for name, digest in data.mcpgate_tools.test.digests : name => digest if name != "get_secret" }
				}`),
			Check: all(f.allows("get_issue"), f.refuses("get_secret", policy.ToolChanged)),
		},
	)
}

func TestToolsOfAServerThatIsDown(t *testing.T) {
	f := newFixture(t)
	f.test(resource.TestStep{
		Config: f.config(serverAt(brokenUpstream(t)) + toolsOfTracker),
		Check: all(
			resource.TestCheckResourceAttr("data.mcpgate_tools.test", "known", "false"),
			resource.TestCheckResourceAttr("data.mcpgate_tools.test", "names.#", "0"),
			resource.TestCheckResourceAttr("data.mcpgate_tools.test", "digests.%", "0"),
		),
	})
}

func TestToolsOfAMissingServer(t *testing.T) {
	f := newFixture(t)
	f.test(resource.TestStep{
		Config: f.config(`
			data "mcpgate_tools" "test" {
				host   = "acme"
				server = "tracker"
			}`),
		ExpectError: says(`Cannot list the tools of server "acme/tracker"`),
	})
}

func TestToolsValidation(t *testing.T) {
	testValidation(t, "mcpgate_tools", `host = "acme", server = "tracker"`, []validation{
		{set: `server = unknown`},
		{`server = "acme/tracker"`, "server", "not a valid name"},
	})
}
