package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.RateLimit](definition{
		kind:    model.KindRateLimit,
		version: 1,
		description: "Allows at most `calls` in any `window`. A refusal has the reason `" + string(policy.RateLimited) + "`, and says when to retry. " +
			"Replicas share the counts through Redis. Without Redis they are in memory, and start afresh with the daemon.",
		attributes: map[string]schema.Attribute{
			"name":   identifier("The limit's name, unique on its host. " + nameRule),
			"calls":  schema.NumberAttribute{Required: true, MarkdownDescription: "How many calls are allowed, from 1 to 100,000."},
			"window": defaultedString("1m", "The length of the sliding window, from `1s` to `1d`."),
			"per": schema.SetAttribute{
				ElementType: types.StringType, Optional: true, Computed: true,
				MarkdownDescription: "What is counted apart, each " + oneOf(model.RateKeys) + ". Every combination has its own count. `[]`: one count for all. Defaults to `[\"human\"]`.",
			},
			"servers": serverScope(),
			"tools":   toolScope(),
			"effects": effectScope(),
			"teams":   teamScope(),
		},
		spellings: spellings{"window": sameDuration},
	})
}
