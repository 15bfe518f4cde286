package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func init() {
	declare[*model.Entity](definition{
		kind:    model.KindEntity,
		version: 1,
		description: "Attributes and relationships that rules and data policies can read, such as the departments that a person manages. An entity gives no access by itself.\n\n" +
			"Once it is destroyed, a rule that reads one of its attributes without `has` errors, and so denies.",
		attributes: map[string]schema.Attribute{
			"name":       identifier("The entity's name, unique on its host: letters, digits, `.`, `_`, `@`, `+` or `-`, so an email address will do."),
			"type":       requiredString("The Cedar type: `Human`, `Team`, `Server` or `Tool` to describe one of those, or a type of your own, such as `Department`."),
			"entity_id":  optionalString("The id in Cedar, which for a `Human` is the email address. Omitted: `name`."),
			"attributes": optionalString("A JSON object of up to 64 KiB, as `jsonencode` writes it."),
			"relationships": schema.MapAttribute{
				ElementType: types.SetType{ElemType: types.StringType}, Optional: true,
				MarkdownDescription: "Attributes that are sets of entities, each written `Type::id`, as in `{ manages = [\"Department::42\"] }`.",
			},
			"parents": optionalSet("The entities that this one is `in`, each written `Type::id`."),
		},
		spellings: spellings{"attributes": sameJSON},
	})
}
