package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.Grant](definition{
		kind:    model.KindGrant,
		version: 1,
		description: "Gives a person, an agent or a team access to one server. Set at least one of `human`, `agent` and `team`; every one that is set must match.\n\n" +
			"A call is allowed when one grant, on its own, allows the tool, its effect and its trust, and no matching grant denies the tool. " +
			"Grants never pool, and their order does not matter. In a pattern, `*` stands for any run of characters, and letter case counts.\n\n" +
			"Destroying a grant takes effect on the next call, and lifts its denies too.",
		attributes: map[string]schema.Attribute{
			"name":  identifier("The grant's name, unique on its server: letters, digits, `.`, `_`, `@`, `+` or `-`, so an email address will do."),
			"human": optionalString("The person's email address, in any letter case. Omitted: any person."),
			"agent": optionalString("The agent's verified identity: the `name` or `spiffe_id` of an `mcpgate_agent`, or the name in a token that an administrator issued. " +
				"A name that a client merely claims never matches. Omitted: any agent."),
			"team": optionalString("The `name` of an `mcpgate_team` that the person must be in. Omitted: any person."),
			"max_trust": requiredString("The most trust that this grant gives: " + trusts + ". " +
				"A call has the lower of this and the trust of its session."),
			"allowed_effects":      optionalSet("The effects that calls may have, each " + effects + ". Reading resources and prompts needs `read`. Omitted: all. `[]`: none."),
			"allow_tools":          optionalSet("Patterns of the tools that may be called. Omitted: all. `[]`: none."),
			"deny_tools":           optionalSet("Patterns of tools to refuse, whatever other grants allow."),
			"allow_resources":      optionalSet("Patterns of the URIs of the resources that may be read. Omitted: all. `[]`: none."),
			"deny_resources":       optionalSet("Patterns of the URIs of resources to refuse, whatever other grants allow. They also match other letter case, percent-encoding and a query."),
			"allow_prompts":        optionalSet("Patterns of the prompts that may be fetched. Omitted: all. `[]`: none."),
			"deny_prompts":         optionalSet("Patterns of prompts to refuse, whatever other grants allow."),
			"tool_trust":           optionalMap("Raise the trust that tools need under this grant: a map from pattern to " + trusts + ". It never lowers it."),
			"require_bound_tokens": optionalBool("Allow nothing to a token that is not bound to a key by DPoP or a client certificate. The grant's denies hold either way."),
			"expires_at":           optionalString("The RFC 3339 time, such as `2027-01-31T00:00:00Z`, from which the grant neither allows nor denies anything. Omitted: never."),
			"disabled":             optionalBool("Keep the grant, but let it neither allow nor deny anything."),
		},
		spellings: spellings{"human": sameAddress, "expires_at": sameInstant},
	})
}
