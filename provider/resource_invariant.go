package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.Invariant](definition{
		kind:    model.KindInvariant,
		version: 1,
		description: "Calls that must never be allowed, whatever the grants say. A call is one of them if it matches every list that is set, and its subject is in no exception. " +
			"Set at least one of `humans`, `teams`, `agents`, `servers`, `tools` and `effects`; none of those may be empty.\n\n" +
			"A plan that would break an invariant fails with a counter-example, and the daemon refuses such a write. " +
			"What no write shows, such as a tool that appears later, is refused when it is called, with the reason `" + string(policy.InvariantViolated) + "`.",
		attributes: map[string]schema.Attribute{
			"name":          identifier("The invariant's name, unique on its host. " + nameRule),
			"description":   optionalString("Why it must hold. It is shown with a counter-example."),
			"humans":        optionalSet("The email addresses of the people whom it binds, in any letter case. Omitted: anyone."),
			"teams":         teamScope(),
			"agents":        optionalSet("The verified identities of the agents that it binds. Omitted: any agent."),
			"except_humans": optionalSet("The email addresses of people who are exempt, in any letter case."),
			"except_teams":  teamExceptions(),
			"except_agents": optionalSet("The verified identities of agents that are exempt."),
			"servers":       serverScope(),
			"tools":         optionalSet("Patterns of the tools that it forbids. Omitted: all, and other methods that have an effect too."),
			"effects": optionalSet("The effects that it forbids, each " + effects + ". " +
				"An override can change a tool's effect, so forbid by `tools` what must stay forbidden. Omitted: all."),
		},
		spellings: spellings{"humans": sameAddress, "except_humans": sameAddress},
	})
}
