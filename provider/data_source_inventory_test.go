package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestInventoryListsWhatAnyoneMade(t *testing.T) {
	f := newFixture(t)
	const address = "data.mcpgate_inventory.acme"
	config := func(host string) string {
		return f.config(hostAndServer + aliceMayWrite + `
			data "mcpgate_inventory" "acme" {
				host       = ` + host + `
				depends_on = [mcpgate_grant.alice]
			}
			output "unmanaged" { value = join(",", setsubtract(data.mcpgate_inventory.acme.grants, [mcpgate_grant.alice.id])) }`)
	}
	f.test(
		resource.TestStep{Config: config(`"acme"`), Check: all(
			resource.TestCheckOutput("unmanaged", ""),
			resource.TestCheckTypeSetElemAttrPair(address, "servers.*", "mcpgate_server.tracker", "id"),
			resource.TestCheckResourceAttr(address, "teams.#", "0"),
		)},
		resource.TestStep{Config: config(`"typo"`), ExpectError: says(`Cannot list the objects of host "typo"`)},
		resource.TestStep{
			PreConfig: func() {
				f.daemon.Put(
					&model.Grant{Host: "acme", Server: "tracker", Name: "stray", Agent: "bot", MaxTrust: model.Low},
					&model.ToolOverride{Host: "acme", Server: "tracker", Tool: "get_secret", Disabled: true},
					&model.Host{Name: "other", URL: "https://other.invalid"}, &model.Team{Host: "other", Name: "crew"},
				)
			},
			Config: config(`"acme"`),
			Check: all(
				resource.TestCheckOutput("unmanaged", "acme/tracker/stray"),
				resource.TestCheckTypeSetElemAttr(address, "tool_overrides.*", "acme/tracker/get_secret"),
				resource.TestCheckResourceAttr(address, "teams.#", "0"),
			),
		},
	)
}
