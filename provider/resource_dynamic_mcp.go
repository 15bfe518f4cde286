package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.DynamicMCP](definition{
		kind:    model.KindDynamicMCP,
		version: 1,
		description: "Says whether people may bring the URL of their own MCP server to a host. A host has at most one of these. " +
			"Without one, or once it is destroyed, only declared servers can be reached.\n\n" +
			"~> Destroying it, or setting `enabled = false`, ends the sessions on such servers at once and for good.",
		attributes: map[string]schema.Attribute{
			"enabled":   schema.BoolAttribute{Required: true, MarkdownDescription: "Whether people may bring their own server."},
			"max_trust": defaultedString(model.Low, "The most trust that a person can give an agent on such a server: "+trusts+"."),
			"teams":     optionalSet("The `name` of each `mcpgate_team` whose people may bring a server. Omitted: anyone. `[]`: no one."),
			"allowed_domains": optionalSet("The domains that such a server may be on: `example.com`, or `*.example.com` for its subdomains. " +
				"Omitted: any. `[]`: none."),
		},
		spellings: spellings{"allowed_domains": sameLetters},
	})
}
