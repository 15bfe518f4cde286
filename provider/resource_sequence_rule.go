package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.SequenceRule](definition{
		kind:    model.KindSequenceRule,
		version: 1,
		description: "After a call that matches `after`, denies those that match `then`, or has them approved, for a while. It holds across servers, sessions and restarts. " +
			"Each side takes patterns, effects or both, and a call must match all that are set.\n\n" +
			"Destroying a rule lifts its restriction from the next call on, whatever windows are open.",
		attributes: map[string]schema.Attribute{
			"name":            identifier("The rule's name, unique on its host. " + nameRule),
			"after":           optionalSet("`server/tool` patterns of the calls that open the window, such as `vault/read_*`. A resource's URI, or a prompt's name, stands in for the tool."),
			"after_effects":   optionalSet("The effects of the calls that open the window, each " + effects + "."),
			"then":            optionalSet("`server/tool` patterns of the calls that are restricted, such as `*/send_*`."),
			"then_effects":    optionalSet("The effects of the calls that are restricted, each " + effects + "."),
			"action":          defaultedString(model.Deny, "What happens to a restricted call: "+oneOf(model.Actions)+"."),
			"approval_policy": approvalPolicyName(),
			"window":          defaultedString("1h", "How long the restriction lasts after the latest call that opened it, from `1s` to `30d`."),
			"scope": defaultedString("human", "Whose calls are restricted: "+oneOf(model.SequenceScopes)+". "+
				"With `human` it is all of the person's agents, and with `agent` only the one that opened the window."),
		},
		spellings: spellings{"window": sameDuration},
	})
}
