package hclgen

import (
	"slices"
	"strings"

	"github.com/zclconf/go-cty/cty"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Export writes every object with an import block. With standalone, it adds
// what an empty folder needs to find the provider.
func Export(snapshot *policy.Snapshot, standalone bool) []byte {
	w := newWriter()
	w.comment("The policy at version %s. Applying this imports it and changes nothing.", snapshot.Version())
	w.comment("Secrets cannot be read back: %q leaves each as it is.", string(model.KeepSecret))
	root := w.file.Body()
	if standalone {
		root.AppendNewline()
		root.AppendNewBlock("terraform", nil).Body().AppendNewBlock("required_providers", nil).Body().
			SetAttributeValue("mcpgate", cty.ObjectVal(map[string]cty.Value{"source": cty.StringVal("mcpgate/mcpgate")}))
	}
	// Host by host, owners before what they own, and then what belongs to none.
	var objects []model.Object
	for e := range snapshot.All() {
		objects = append(objects, e.Object)
	}
	slices.SortStableFunc(objects, func(x, y model.Object) int {
		a, b := x.Ref(), y.Ref()
		if a.Kind.IsGlobal() || b.Kind.IsGlobal() || a.Host() == b.Host() {
			return slices.Index(model.Kinds, a.Kind) - slices.Index(model.Kinds, b.Kind)
		}
		return strings.Compare(a.Host(), b.Host())
	})
	for _, obj := range objects { // a server refers to a team that comes after it
		w.labels[obj.Ref()] = w.label(resourceType(obj.Ref()), obj.Ref().Names()...)
	}
	for _, obj := range objects {
		ref := obj.Ref()
		root.AppendNewline()
		w.resource(obj)
		root.AppendNewline()
		block := root.AppendNewBlock("import", nil).Body()
		block.SetAttributeTraversal("to", path(resourceType(ref), w.labels[ref]))
		block.SetAttributeValue("id", cty.StringVal(ref.ID()))
	}
	return w.bytes()
}
