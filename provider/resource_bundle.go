package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.Bundle](definition{
		kind:    model.KindBundle,
		version: 1,
		description: "Several MCP servers at one URL, `/mcp/NAME`, with one consent. A bundle grants nothing: each call is decided as a call to its own server.\n\n" +
			"~> Destroying or replacing a bundle ends its sessions.",
		attributes: map[string]schema.Attribute{
			"name": identifier("The bundle's name, which no server on its host may have. " + nameRule),
			"servers": schema.SetAttribute{
				Required: true, ElementType: types.StringType,
				MarkdownDescription: "The `name` of each `mcpgate_server`, 1 to 32 of them. One that is added is not in existing sessions; one that is removed leaves them at once.",
			},
			"prefixes": optionalMap("By server, what goes before `_` in the names of its tools and prompts: 1 to 32 letters, digits, `_` or `-`. Omitted: the server's name, with `-` for `.`."),
			"disabled": optionalBool("Refuse every call through the bundle. Its sessions are kept, and work again once it is enabled."),
		},
	})
}
