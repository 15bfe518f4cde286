package provider

import (
	"fmt"
	"strings"
	"testing"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/hashicorp/terraform-plugin-framework/providerserver"
	"github.com/hashicorp/terraform-plugin-go/tfprotov6"
	"github.com/hashicorp/terraform-plugin-go/tftypes"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/convert"
	"github.com/zclconf/go-cty/cty/msgpack"
)

// This file drives the provider over its protocol, with no Terraform and no
// daemon, for tables that would take too long through the binary.

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newProtocolServer() tfprotov6.ProviderServer {
	return providerserver.NewProtocol6(New("test")())()
}

func providerSchemas(t *testing.T, server tfprotov6.ProviderServer) *tfprotov6.GetProviderSchemaResponse {
	t.Helper()
	schemas := must(server.GetProviderSchema(t.Context(), &tfprotov6.GetProviderSchemaRequest{}))
	if len(schemas.Diagnostics) > 0 {
		t.Fatalf("the schemas are not valid: %q", describe(schemas.Diagnostics))
	}
	return schemas
}

// wireValue evaluates a block's attributes, written in HCL and separated by
// commas. The variable "unknown" is a value that is known only after apply.
func wireValue(t *testing.T, typ tftypes.Type, attributes string) *tfprotov6.DynamicValue {
	t.Helper()
	expr, diags := hclsyntax.ParseExpression([]byte("{"+attributes+"}"), "test.tf", hcl.InitialPos)
	if diags.HasErrors() {
		t.Fatal(diags)
	}
	value, diags := expr.Value(&hcl.EvalContext{Variables: map[string]cty.Value{"unknown": cty.DynamicVal}})
	if diags.HasErrors() {
		t.Fatal(diags)
	}
	for name := range value.Type().AttributeTypes() {
		if !ctyType(typ).HasAttribute(name) {
			t.Fatalf("there is no attribute %q", name)
		}
	}
	value = must(convert.Convert(value, ctyType(typ)))
	return &tfprotov6.DynamicValue{MsgPack: must(msgpack.Marshal(value, value.Type()))}
}

func blockValue(t *testing.T, typ tftypes.Type, attributes string) tftypes.Value {
	t.Helper()
	return must(wireValue(t, typ, attributes).Unmarshal(typ))
}

// ctyType converts a type, making every attribute optional.
func ctyType(typ tftypes.Type) cty.Type {
	switch typ := typ.(type) {
	case tftypes.Set:
		return cty.Set(ctyType(typ.ElementType))
	case tftypes.Map:
		return cty.Map(ctyType(typ.ElementType))
	case tftypes.Object:
		attributes, names := map[string]cty.Type{}, []string{}
		for name, t := range typ.AttributeTypes {
			attributes[name], names = ctyType(t), append(names, name)
		}
		return cty.ObjectWithOptionalAttrs(attributes, names)
	}
	return map[string]cty.Type{tftypes.String.String(): cty.String, tftypes.Number.String(): cty.Number, tftypes.Bool.String(): cty.Bool}[typ.String()]
}

// describe writes each diagnostic as "attribute: summary: detail".
func describe(diags []*tfprotov6.Diagnostic) (lines []string) {
	for _, d := range diags {
		var attribute tftypes.AttributeName
		if steps := d.Attribute.Steps(); len(steps) > 0 {
			attribute = steps[0].(tftypes.AttributeName)
		}
		lines = append(lines, fmt.Sprintf("%s: %s: %s", attribute, d.Summary, d.Detail))
	}
	return lines
}

// validate does what `terraform validate` does with one block.
func validate(t *testing.T, blockType, attributes string) []string {
	t.Helper()
	server := newProtocolServer()
	schemas := providerSchemas(t, server)
	if s := schemas.DataSourceSchemas[blockType]; s != nil {
		req := &tfprotov6.ValidateDataResourceConfigRequest{TypeName: blockType, Config: wireValue(t, s.ValueType(), attributes)}
		return describe(must(server.ValidateDataResourceConfig(t.Context(), req)).Diagnostics)
	}
	if s := schemas.EphemeralResourceSchemas[blockType]; s != nil {
		req := &tfprotov6.ValidateEphemeralResourceConfigRequest{TypeName: blockType, Config: wireValue(t, s.ValueType(), attributes)}
		return describe(must(server.ValidateEphemeralResourceConfig(t.Context(), req)).Diagnostics)
	}
	return describe(must(server.ValidateResourceConfig(t.Context(), &tfprotov6.ValidateResourceConfigRequest{
		TypeName:           blockType,
		Config:             wireValue(t, schemas.ResourceSchemas[blockType].ValueType(), attributes),
		ClientCapabilities: &tfprotov6.ValidateResourceConfigClientCapabilities{WriteOnlyAttributesAllowed: true},
	})).Diagnostics)
}

// validation is one row of a table for [testValidation].
type validation struct {
	// set is added to the table's base, and replaces attributes that are in both.
	set string
	// at is the attribute of the one error, and says is part of its text. Both
	// are empty if the block is valid.
	at, says string
}

func testValidation(t *testing.T, blockType, base string, rows []validation) {
	t.Helper()
	for _, row := range rows {
		got := validate(t, blockType, base+", "+row.set)
		switch {
		case row.says == "" && len(got) > 0:
			t.Errorf("%s: got %q, want no error", row.set, got)
		case row.says != "" && (len(got) != 1 || !strings.HasPrefix(got[0], row.at+":") || !strings.Contains(got[0], row.says)):
			t.Errorf("%s: got %q, want one error at %q that says %q", row.set, got, row.at, row.says)
		}
	}
}
