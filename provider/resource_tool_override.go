package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.ToolOverride](definition{
		kind:    model.KindToolOverride,
		version: 1,
		description: "Replaces the classification of one tool, for everyone. An override that matches no known tool gives a warning.\n\n" +
			"Destroying an override returns the tool to its server's classification, which may ask for less trust, and lifts its `require_approval`.",
		attributes: map[string]schema.Attribute{
			"tool": identifier("The tool's exact name. Letter case counts, and there are no wildcards."),
			"trust": optionalString("The trust that a call needs: " + trusts + ". " +
				"Omitted: that of the effect, which is `low` for `read`, `medium` for `write`, and `high` for the others."),
			"effect":           optionalString("What the tool does: " + effects + ". Omitted: as classified."),
			"require_approval": optionalBool("Have a person approve each call. An approval covers exactly those arguments, once."),
			"disabled":         optionalBool("Refuse every call to this tool."),
		},
	})
}
