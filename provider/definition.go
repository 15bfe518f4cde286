package provider

import (
	"context"
	"fmt"
	"maps"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/resource"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// definition is all that one resource does not share with the others.
type definition struct {
	kind *model.Kind
	// version is the schema's version. Raising it calls for a state upgrader.
	version     int64
	description string
	// attributes leaves out id and the names of the object's owners.
	attributes map[string]schema.Attribute
	spellings  spellings
	// derived maps an attribute that SetDefaults computes from another to that
	// other attribute. It is unknown in a plan while that one is. [declare] adds
	// those that are derived from a secret.
	derived map[string]string
}

func resourceType(kind *model.Kind) string { return typeName + "_" + kind.Name }

func (d *definition) Metadata(_ context.Context, _ resource.MetadataRequest, resp *resource.MetadataResponse) {
	resp.TypeName = resourceType(d.kind)
}

func (d *definition) Schema(_ context.Context, _ resource.SchemaRequest, resp *resource.SchemaResponse) {
	attributes := maps.Clone(d.attributes)
	attributes["id"] = computedString(fmt.Sprintf("The import ID, `%s`.", strings.ToUpper(strings.Join(d.identity(), "/"))))
	for _, owner := range d.kind.Parent.Params() {
		attributes[owner] = identifier(fmt.Sprintf("The `name` of the `%s_%s` that this belongs to.", typeName, owner))
	}
	resp.Schema = schema.Schema{Version: d.version, MarkdownDescription: d.description, Attributes: attributes}
}

// identity lists the attributes that make up the ID, outermost first.
func (d *definition) identity() (names []string) {
	for _, f := range d.kind.Fields {
		if f.Impact == model.PartOfID {
			names = append(names, f.Name)
		}
	}
	return names
}
