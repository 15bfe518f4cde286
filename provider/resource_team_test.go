package provider

import (
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestTeamLifecycle(t *testing.T) {
	f := newFixture(t)
	const identity = `
		host = mcpgate_host.acme.name
		name = "platform"`
	lifecycle[*model.Team]{
		ref: model.KindTeam.Ref("acme", "platform"),
		context: hostAndServer + `
			resource "mcpgate_grant" "platform" {
				host      = mcpgate_host.acme.name
				server    = mcpgate_server.tracker.name
				name      = "platform"
				team      = mcpgate_team.test.name
				max_trust = "low"
			}`,
		minimal:      identity,
		checkMinimal: all(f.refuses("get_issue", policy.NoGrant), resource.TestCheckNoResourceAttr("mcpgate_team.test", "members.#")),
		full: identity + `
			members    = ["Alice@Example.com"]
			idp_groups = ["engineering"]`,
		checkFull: all(
			f.allows("get_issue"),
			holds(f, &model.Team{Host: "acme", Name: "platform", Members: []string{"Alice@Example.com"}, IDPGroups: []string{"engineering"}}),
		),
		tamper: func(team *model.Team) { team.Members = []string{"bob@example.com"} },
	}.run(f)
}

func TestTeamValidation(t *testing.T) {
	testValidation(t, "mcpgate_team", `host = "acme", name = "platform"`, []validation{
		{set: `members = ["alice@example.com", unknown], idp_groups = unknown`},
		{`members = ["alice"]`, "members", "not an email address"},
		{`members = ["*@example.com"]`, "members", "no wildcards"},
		{`members = [null]`, "members", "null element"},
		{`idp_groups = [""]`, "idp_groups", "must not be empty"},
	})
}
