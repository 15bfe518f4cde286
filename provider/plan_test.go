package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"
	"github.com/hashicorp/terraform-plugin-testing/tfjsonpath"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestSpellingIsNoChange(t *testing.T) {
	f := newFixture(t)
	server := &model.Server{
		Host: "acme", Name: "tracker", URL: f.upstream.URL, Timeout: "1m30s", Headers: map[string]model.Secret{"x-api-key": "not-a-real-key"},
	}
	create(f, &model.Host{Name: "acme", URL: "https://MCP.example.com:443/", AllowedOrigins: []string{"https://Chat.example.com/"}})
	create(f, server)
	create(f, &model.Team{Host: "acme", Name: "platform", Members: []string{"BOB@example.com", "Alice@example.com", "Alice@example.com"}})
	create(f, &model.DynamicMCP{Host: "acme", AllowedDomains: []string{"Example.COM"}})
	create(f, &model.Grant{
		Host: "acme", Server: "tracker", Name: "alice", Human: "ALICE@example.com", MaxTrust: model.Low, ExpiresAt: "2099-01-31T01:00:00+01:00",
	})
	config := func(trust string) string {
		return f.config(`
			resource "mcpgate_host" "acme" {
				name            = "acme"
				url             = "https://mcp.example.com"
				allowed_origins = ["https://chat.example.com:443"]
			}
			resource "mcpgate_server" "tracker" {
				host       = mcpgate_host.acme.name
				name       = "tracker"
				url        = replace(local.upstream, "http:", "HTTP:")
				timeout    = "90s"
				headers_wo = { X-Api-Key = "not-a-real-key" }
			}
			resource "mcpgate_team" "platform" {
				host    = mcpgate_host.acme.name
				name    = "platform"
				members = ["alice@example.com", "bob@example.com"]
			}
			resource "mcpgate_dynamic_mcp" "acme" {
				host            = mcpgate_host.acme.name
				enabled         = false
				allowed_domains = ["example.com"]
			}
			resource "mcpgate_grant" "alice" {` + grantIdentity + `
				human      = "alice@example.com"
				max_trust  = "` + trust + `"
				expires_at = "2099-01-31T00:00:00Z"
			}` +
			importBlock("mcpgate_host.acme", "acme") +
			importBlock("mcpgate_server.tracker", "acme/tracker") +
			importBlock("mcpgate_team.platform", "acme/platform") +
			importBlock("mcpgate_dynamic_mcp.acme", "acme") +
			importBlock("mcpgate_grant.alice", "acme/tracker/alice"))
	}
	empty := resource.ConfigPlanChecks{PreApply: []plancheck.PlanCheck{plancheck.ExpectEmptyPlan()}}
	f.test(
		resource.TestStep{Config: config("low"), ConfigPlanChecks: empty},
		resource.TestStep{
			PreConfig: func() { edit(f, aliceGrant, func(g *model.Grant) { g.Human = "alice@EXAMPLE.com" }) },
			Config:    config("low"), ConfigPlanChecks: empty,
			Check: resource.TestCheckResourceAttr("mcpgate_grant.alice", "human", "ALICE@example.com"),
		},
		resource.TestStep{Config: config("high"), ConfigPlanChecks: plans("mcpgate_grant.alice", plancheck.ResourceActionUpdate)},
	)
}

func importBlock(address, id string) string {
	return "\nimport {\nto = " + address + "\nid = \"" + id + "\"\n}"
}

func TestUnknownValues(t *testing.T) {
	f := newFixture(t)
	config := f.config(`
		resource "terraform_data" "later" {
			input = {
				host = "acme", gateway = local.gateway, server = "tracker", upstream = local.upstream, listing = "all"
				human = "alice@example.com", team = "platform", trust = "medium", tool = "get_secret", yes = true
				headers = { X-Tenant = "acme" }
			}
		}
		locals { later = terraform_data.later.output }

		resource "mcpgate_host" "acme" {
			name         = local.later.host
			url          = local.later.gateway
			tool_listing = local.later.listing
		}
		resource "mcpgate_server" "tracker" {
			host       = mcpgate_host.acme.name
			name       = local.later.server
			url        = local.later.upstream
			headers_wo = local.later.headers
		}
		resource "mcpgate_team" "platform" {
			host    = mcpgate_host.acme.id
			name    = local.later.team
			members = ["bob@example.com", local.later.human]
		}
		resource "mcpgate_dynamic_mcp" "acme" {
			host    = mcpgate_host.acme.name
			enabled = local.later.yes
			teams   = [mcpgate_team.platform.name]
		}
		resource "mcpgate_tool_override" "merge" {
			host     = mcpgate_host.acme.name
			server   = mcpgate_server.tracker.name
			tool     = "merge_pull_request"
			disabled = local.later.yes
		}
		resource "mcpgate_grant" "alice" {` + grantIdentity + `
			team       = mcpgate_team.platform.name
			max_trust  = local.later.trust
			deny_tools = [local.later.tool]
			tool_trust = { "list_*" = local.later.trust }
		}`)
	f.test(resource.TestStep{
		Config: config,
		ConfigPlanChecks: resource.ConfigPlanChecks{PreApply: []plancheck.PlanCheck{
			plancheck.ExpectUnknownValue("mcpgate_host.acme", tfjsonpath.New("tool_listing")),
			plancheck.ExpectUnknownValue("mcpgate_server.tracker", tfjsonpath.New("header_names")),
			plancheck.ExpectUnknownValue("mcpgate_grant.alice", tfjsonpath.New("id")),
		}},
		Check: all(
			f.allows("create_issue"),
			f.refuses("get_secret", policy.ToolDenied),
			f.refuses("merge_pull_request", policy.ToolDisabled),
			resource.TestCheckTypeSetElemAttr("mcpgate_server.tracker", "header_names.*", "X-Tenant"),
			holds(f, &model.DynamicMCP{Host: "acme", Enabled: true, MaxTrust: model.Low, Teams: []string{"platform"}}),
		),
	})
}

func TestUnknownThatTurnsOutEmptyWidensNothing(t *testing.T) {
	f := newFixture(t)
	f.test(
		resource.TestStep{
			Config: f.config(hostAndServer + `
				resource "terraform_data" "human" { input = "" }
				resource "mcpgate_grant" "alice" {` + grantIdentity + `
					human     = terraform_data.human.output
					agent     = "bot"
					max_trust = "high"
				}`),
			ExpectError: says("must not be an empty string"),
		},
		resource.TestStep{
			PreConfig: func() {
				if err := f.refuses("get_issue", policy.NoGrant)(nil); err != nil {
					t.Error(err)
				}
			},
			Config: f.config(hostAndServer),
		},
	)
}
