package provider

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/terraform-plugin-framework/attr"
	"github.com/hashicorp/terraform-plugin-go/tfprotov6"
	"github.com/hashicorp/terraform-plugin-go/tftypes"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func (d *definition) self() *definition { return d }

func definitionOf(kind *model.Kind) *definition {
	return resources[kind]().(interface{ self() *definition }).self()
}

func TestSchemasMatchPolicyTypes(t *testing.T) {
	schemas := providerSchemas(t, newProtocolServer()).ResourceSchemas
	definitions := map[*model.Kind]*definition{}
	for _, newResource := range New("test")().Resources(t.Context()) {
		d := newResource().(interface{ self() *definition }).self()
		definitions[d.kind] = d
		if got := reflect.TypeOf(newResource()).String(); !strings.HasSuffix(got, strings.TrimPrefix(reflect.TypeOf(d.kind.New()).String(), "*")+"]") {
			t.Errorf("%s is declared with the kind %s", got, d.kind.Name)
		}
	}
	for _, kind := range model.Kinds {
		t.Run(kind.Name, func(t *testing.T) {
			d, schema := definitions[kind], schemas[resourceType(kind)]
			if d == nil {
				t.Fatalf("the kind has no resource: call declare in provider/resource_%s.go", kind.Name)
			}
			if schema.Version < 1 {
				t.Error("the schema has no version")
			}
			attributes := slices.DeleteFunc(slices.Clone(schema.Block.Attributes), func(a *tfprotov6.SchemaAttribute) bool { return a.Name == "id" })
			all := matchAttributes(t, "", attributes, reflect.TypeOf(kind.New()))
			named := slices.Concat(d.identity(), slices.Collect(maps.Keys(d.spellings)), slices.Collect(maps.Keys(d.derived)), slices.Collect(maps.Values(d.derived)))
			for _, name := range named {
				if !slices.Contains(all, name) {
					t.Errorf("the definition names %q, which is no attribute", name)
				}
			}

			block := null(schema.ValueType())
			defaults := entries(d.complete(encode(block, struct{}{}), block))
			for _, a := range attributes {
				if a.Optional && a.Computed == defaults[a.Name].IsNull() && d.derived[a.Name] == "" {
					t.Errorf("%s must be Computed exactly if it has a default, and its default is %s", a.Name, defaults[a.Name])
				}
				if a.Optional && a.Computed && a.Type.Is(tftypes.String) && d.derived[a.Name] == "" && !strings.Contains(a.Description, "Defaults to `"+as[string](defaults[a.Name])+"`") {
					t.Errorf("the description of %s does not give its default, %s", a.Name, defaults[a.Name])
				}
			}
		})
	}
}

// matchAttributes checks that attributes and the fields of a struct correspond
// one to one, and returns the attributes' names, nested ones included.
func matchAttributes(t *testing.T, prefix string, attributes []*tfprotov6.SchemaAttribute, goType reflect.Type) (names []string) {
	fields := maps.Clone(structFields(innermost(goType)))
	for _, a := range attributes {
		name := prefix + a.Name
		names = append(names, name)
		f, ok := fields[fieldName(a.Name)]
		if !ok {
			t.Errorf("%s has no field in %s", name, goType)
			continue
		}
		delete(fields, fieldName(a.Name))
		if secret := innermost(f.Type) == reflect.TypeFor[model.Secret](); secret != isWriteOnly(a.Name) || secret != a.WriteOnly || secret && !a.Sensitive {
			t.Errorf("%s must end in _wo, and be WriteOnly and Sensitive, exactly if its field is a policy.Secret", name)
		}
		if !fits(a.ValueType(), f.Type) {
			t.Errorf("%s is a %s, and its field a %s", name, a.ValueType(), f.Type)
		}
		if a.Description == "" {
			t.Errorf("%s has no description", name)
		}
		if a.NestedType != nil {
			names = append(names, matchAttributes(t, name+".", a.NestedType.Attributes, f.Type)...)
		}
	}
	for name := range fields {
		t.Errorf("the field %s%s has no attribute, so every write would clear it", prefix, name)
	}
	return names
}

func innermost(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice || t.Kind() == reflect.Map {
		t = t.Elem()
	}
	return t
}

func fits(typ tftypes.Type, goType reflect.Type) bool {
	switch goType.Kind() {
	case reflect.Pointer:
		return fits(typ, goType.Elem())
	case reflect.Slice:
		set, ok := typ.(tftypes.Set)
		return ok && fits(set.ElementType, goType.Elem())
	case reflect.Map:
		m, ok := typ.(tftypes.Map)
		return ok && fits(m.ElementType, goType.Elem())
	case reflect.Struct:
		return typ.Is(tftypes.Object{})
	case reflect.Int, reflect.Int32, reflect.Int64:
		return typ.Is(tftypes.Number)
	case reflect.Bool:
		return typ.Is(tftypes.Bool)
	}
	return goType.Kind() == reflect.String && typ.Is(tftypes.String)
}

func TestResourcesShareTheirConventions(t *testing.T) {
	types := map[string]attr.Type{}
	for _, newResource := range New("test")().Resources(t.Context()) {
		d := newResource().(interface{ self() *definition }).self()
		for name, a := range d.attributes {
			if other, seen := types[name]; seen && !other.Equal(a.GetType()) {
				t.Errorf("%s.%s is a %s, and elsewhere a %s", d.kind.Name, name, a.GetType(), other)
			}
			types[name] = a.GetType()
			if !strings.HasSuffix(a.GetMarkdownDescription(), ".") {
				t.Errorf("the description of %s.%s is not a sentence", d.kind.Name, name)
			}
			if isWriteOnly(name) && (d.attributes[name+versionSuffix] == nil || !slices.Contains(slices.Collect(maps.Values(d.derived)), name)) {
				t.Errorf("%s.%s needs a version, and an attribute that is derived from it", d.kind.Name, name)
			}
		}
	}
}
