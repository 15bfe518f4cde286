package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func newBundleResource() resource.Resource {
	return declare[*policy.Bundle](definition{
		kind:    policy.KindBundle,
		version: 1,
		description: "Several MCP servers at one URL, `/mcp/NAME`, with one consent. A bundle grants nothing: each call is decided as a call to its own server.\n\n" +
			"Destroying a bundle ends its sessions.",
		attributes: map[string]schema.Attribute{
			"name": identifier("The bundle's name, which no server on its host may have. " + nameRule),
			"servers": schema.SetAttribute{
				Required: true, ElementType: types.StringType,
				MarkdownDescription: "The names of 1 to 32 MCP servers. One that is added is not in existing sessions; one that is removed leaves them at once.",
			},
			"prefixes": optionalMap("By server, what goes before `_` in the names of its tools and prompts: 1 to 32 letters, digits, `_` or `-`. The default is the server's name, with `-` for `.`."),
			"disabled": optionalBool("Refuses every call through the bundle, and keeps its sessions."),
		},
	})
}
