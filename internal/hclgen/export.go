package hclgen

import (
	"github.com/zclconf/go-cty/cty"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

// Export writes every object with an import block. With standalone, it adds
// what an empty folder needs to find the provider.
func Export(snapshot *policy.Snapshot, standalone bool) []byte {
	w := newWriter()
	w.comment("The policy at version %s. Applying this imports it and changes nothing.", snapshot.Version())
	w.comment("Secrets cannot be read back: %q leaves each as it is.", string(policy.KeepSecret))
	root := w.file.Body()
	if standalone {
		root.AppendNewline()
		root.AppendNewBlock("terraform", nil).Body().AppendNewBlock("required_providers", nil).Body().
			SetAttributeValue("mcpgate", cty.ObjectVal(map[string]cty.Value{"source": cty.StringVal("mcpgate/mcpgate")}))
	}
	for host := range snapshot.Hosts() {
		for _, kind := range policy.Kinds { // owners and teams before what refers to them
			for e := range snapshot.All() {
				ref := e.Object.Ref()
				if ref.Kind != kind || ref.Host() != host.Name {
					continue
				}
				root.AppendNewline()
				w.resource(e.Object)
				root.AppendNewline()
				block := root.AppendNewBlock("import", nil).Body()
				block.SetAttributeTraversal("to", path(resourceType(ref), w.labels[ref]))
				block.SetAttributeValue("id", cty.StringVal(ref.ID()))
			}
		}
	}
	return w.bytes()
}
