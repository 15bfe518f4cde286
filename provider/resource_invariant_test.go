package provider

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestInvariantLifecycle(t *testing.T) {
	f := newFixture(t)
	const identity = `
		host = mcpgate_host.acme.name
		name = "careful"`
	lifecycle[*model.Invariant]{
		ref:     model.KindInvariant.Ref("acme", "careful"),
		context: hostAndServer + aliceMayWrite,
		minimal: identity + `
			effects = ["destructive"]`,
		checkMinimal: all(f.allows("create_issue"), holds(f, &model.Invariant{Host: "acme", Name: "careful", Effects: []model.Effect{model.Destructive}})),
		full: identity + `
			description   = "no one drops anything"
			humans        = ["Alice@Example.com"]
			teams         = ["contractors"]
			agents        = ["bot"]
			except_humans = ["bob@example.com"]
			except_teams  = ["security"]
			except_agents = ["janitor"]
			servers       = ["track*"]
			tools         = ["delete_*"]
			effects       = ["destructive"]`,
		checkFull: holds(f, &model.Invariant{
			Host: "acme", Name: "careful", Description: "no one drops anything",
			Humans: []string{"Alice@Example.com"}, Teams: []string{"contractors"}, Agents: []string{"bot"},
			ExceptHumans: []string{"bob@example.com"}, ExceptTeams: []string{"security"}, ExceptAgents: []string{"janitor"},
			Servers: []string{"track*"}, Tools: []string{"delete_*"}, Effects: []model.Effect{model.Destructive},
		}),
		tamper: func(v *model.Invariant) { v.ExceptHumans = []string{"alice@example.com"} },
	}.run(f)
}

func TestInvariantValidation(t *testing.T) {
	testValidation(t, "mcpgate_invariant", `host = "acme", name = "careful", effects = ["destructive"]`, []validation{
		{set: `effects = null, teams = unknown`},
		{set: `except_teams = []`},
		{`effects = null`, "effects", "would forbid every call"},
		{`teams = []`, "teams", "matches nothing"},
		{`effects = ["delete"]`, "effects", "destructive"},
		{`humans = ["alice"]`, "humans", "not an email address"},
		{`servers = ["acme/prod"]`, "servers", "a server's name"},
	})
}
