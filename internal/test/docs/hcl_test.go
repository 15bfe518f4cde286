package docs

import (
	"errors"
	"fmt"
	"maps"
	"testing"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/hashicorp/hcl/v2/hclwrite"
	"github.com/hashicorp/terraform-plugin-framework/providerserver"
	"github.com/hashicorp/terraform-plugin-go/tfprotov6"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/convert"
	"github.com/zclconf/go-cty/cty/function"
	ctyjson "github.com/zclconf/go-cty/cty/json"
	"github.com/zclconf/go-cty/cty/msgpack"

	"github.com/mcpgate/terraform-provider-mcpgate/provider"
)

func TestHCLIsValid(t *testing.T) {
	checkBlocks(t, newValidator(t).check, "terraform", "hcl")
}

func TestInvalidHCLIsFound(t *testing.T) {
	grant := func(line string) string {
		return string(hclwrite.Format([]byte(`resource "mcpgate_grant" "a" {
			host = "acme"
			name = "a"
			team = "a"
			max_trust = "low"
			` + line + "\n}\n")))
	}
	const server = "server = \"a\"\n"
	wantFindings(t, newValidator(t).check, map[string]string{
		grant(`server = mcpgate_server.a.name`):          "",
		grant(`server = trimspace(file(var.a))`):         "",
		grant(`server = mcpgate_server.a.title`):         `attribute named "title"`,
		grant(`server = mcpgate_upstream.a.name`):        "Unknown variable",
		grant(`server = "Not a name"`):                   "server",
		grant(``):                                        "Required",
		grant(server + `denied_tools = []`):              "no attribute denied_tools",
		grant(server + `deny_tools = "a"`):               "set of string required",
		grant(server + `allowed_effects = ["delete"]`):   "destructive",
		grant(server + `limits {}`):                      "no block limits",
		grant(server + `id = "a"`):                       "Read-Only",
		`resource "mcpgate_policy" "a" {}`:               "no resource mcpgate_policy",
		`resource "mcpgate_team" "a" {`:                  "Unclosed",
		"resource \"mcpgate_team\" \"a\" {\nname=1\n}\n": "terraform fmt",
		`pinned_tools = {}`:                              "outside a resource",
	})
}

// validator does what "terraform validate" does, with the real provider in this
// process. A block may refer to variables and resources that it does not declare.
type validator struct {
	t        *testing.T
	provider tfprotov6.ProviderServer
	types    map[string]cty.Type // of each resource
}

func newValidator(t *testing.T) validator {
	v := validator{t, providerserver.NewProtocol6(provider.New("test")())(), map[string]cty.Type{}}
	schemas, err := v.provider.GetProviderSchema(t.Context(), &tfprotov6.GetProviderSchemaRequest{})
	if err != nil {
		t.Fatal(err)
	}
	for name, schema := range schemas.ResourceSchemas {
		encoded, err := schema.ValueType().MarshalJSON() //nolint:staticcheck // It is the one way from these types to cty's.
		if err == nil {
			v.types[name], err = ctyjson.UnmarshalType(encoded)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return v
}

func (v validator) check(text string) error {
	file, diags := hclsyntax.ParseConfig([]byte(text), "block", hcl.InitialPos)
	if diags.HasErrors() {
		return diags
	}
	if string(hclwrite.Format([]byte(text))) != text {
		return errors.New("terraform fmt would change it")
	}
	body := file.Body.(*hclsyntax.Body)
	if len(body.Attributes) > 0 {
		return errors.New("an attribute outside a resource cannot be checked")
	}
	var errs []error
	for _, b := range body.Blocks {
		if b.Type != "resource" || len(b.Labels) != 2 {
			return fmt.Errorf("only resources are checked, and this is a %s block", b.Type)
		}
		errs = append(errs, v.checkResource(b.Labels[0], b.Body))
	}
	return errors.Join(errs...)
}

func (v validator) checkResource(name string, body *hclsyntax.Body) error {
	objectType, ok := v.types[name]
	if !ok {
		return fmt.Errorf("the provider has no resource %s", name)
	}
	if len(body.Blocks) > 0 {
		return fmt.Errorf("%s has no block %s", name, body.Blocks[0].Type)
	}
	values := map[string]cty.Value{}
	for key, attributeType := range objectType.AttributeTypes() {
		values[key] = cty.NullVal(attributeType)
	}
	for key, attribute := range body.Attributes {
		if !objectType.HasAttribute(key) {
			return fmt.Errorf("%s has no attribute %s", name, key)
		}
		value, diags := attribute.Expr.Value(v.scope(attribute.Expr))
		if diags.HasErrors() {
			return diags
		}
		var err error
		if values[key], err = convert.Convert(value, objectType.AttributeType(key)); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	config, err := msgpack.Marshal(cty.ObjectVal(values), objectType)
	if err != nil {
		return err
	}
	answer, err := v.provider.ValidateResourceConfig(v.t.Context(), &tfprotov6.ValidateResourceConfigRequest{
		TypeName: name, Config: &tfprotov6.DynamicValue{MsgPack: config},
		ClientCapabilities: &tfprotov6.ValidateResourceConfigClientCapabilities{WriteOnlyAttributesAllowed: true},
	})
	if err != nil {
		return err
	}
	var errs []error
	for _, d := range answer.Diagnostics {
		errs = append(errs, fmt.Errorf("%s: %s: %s", name, d.Summary, d.Detail))
	}
	return errors.Join(errs...)
}

// unknown stands for any of Terraform's functions.
var unknown = function.New(&function.Spec{
	VarParam: &function.Parameter{Type: cty.DynamicPseudoType, AllowDynamicType: true},
	Type:     function.StaticReturnType(cty.DynamicPseudoType),
	Impl:     func([]cty.Value, cty.Type) (cty.Value, error) { return cty.DynamicVal, nil },
})

// scope gives all that an expression refers to a value that is not yet known.
// A resource's has the attributes of its schema.
func (v validator) scope(expr hcl.Expression) *hcl.EvalContext {
	scope := &hcl.EvalContext{
		Variables: map[string]cty.Value{"var": cty.DynamicVal, "local": cty.DynamicVal, "path": cty.DynamicVal},
		Functions: map[string]function.Function{"file": unknown, "jsondecode": unknown, "jsonencode": unknown, "trimspace": unknown},
	}
	for _, reference := range expr.Variables() {
		kind := reference.RootName()
		if objectType, ok := v.types[kind]; ok && len(reference) > 1 {
			if name, ok := reference[1].(hcl.TraverseAttr); ok {
				named := map[string]cty.Value{name.Name: cty.UnknownVal(objectType)}
				if others, ok := scope.Variables[kind]; ok {
					maps.Copy(named, others.AsValueMap())
				}
				scope.Variables[kind] = cty.ObjectVal(named)
			}
		}
	}
	return scope
}
