package release

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// providerSchema is one provider in the output of "terraform providers schema -json".
type providerSchema struct {
	Provider    schema              `json:"provider"`
	Resources   map[string]schema   `json:"resource_schemas"`
	DataSources map[string]schema   `json:"data_source_schemas"`
	Ephemerals  map[string]schema   `json:"ephemeral_resource_schemas"`
	Functions   map[string]function `json:"functions"`
}

type schema struct {
	Version int   `json:"version"`
	Block   block `json:"block"`
}

type block struct {
	Attributes map[string]attribute   `json:"attributes"`
	Blocks     map[string]nestedBlock `json:"block_types"`
}

type nestedBlock struct {
	Nesting  string `json:"nesting_mode"`
	MinItems int    `json:"min_items"`
	MaxItems int    `json:"max_items"`
	Block    block  `json:"block"`
}

type attribute struct {
	Type   any `json:"type"`
	Nested struct {
		Nesting string `json:"nesting_mode"`
		block
	} `json:"nested_type"`
	Required  bool `json:"required"`
	Optional  bool `json:"optional"`
	Computed  bool `json:"computed"`
	Sensitive bool `json:"sensitive"`
	WriteOnly bool `json:"write_only"`
}

type function struct {
	Parameters []parameter `json:"parameters"`
	Variadic   *parameter  `json:"variadic_parameter"`
	ReturnType any         `json:"return_type"`
}

type parameter struct {
	Type     any  `json:"type"`
	Nullable bool `json:"is_nullable"`
}

// schemaBreaks lists the changes that could break a released configuration or state.
type schemaBreaks []string

func compareSchemas(released, today providerSchema) []string {
	var b schemaBreaks
	b.schema("provider", released.Provider, today.Provider)
	compareNamed(&b, "resource ", released.Resources, today.Resources, b.schema)
	compareNamed(&b, "data ", released.DataSources, today.DataSources, b.schema)
	compareNamed(&b, "ephemeral ", released.Ephemerals, today.Ephemerals, b.schema)
	compareNamed(&b, "function ", released.Functions, today.Functions, b.function)
	slices.Sort(b)
	return b
}

// compareNamed compares each released thing with today's of the same name.
func compareNamed[T any](b *schemaBreaks, prefix string, released, today map[string]T, compare func(string, T, T)) {
	for name, was := range released {
		is, ok := today[name]
		b.addIf(!ok, prefix+name, "removed")
		if ok {
			compare(prefix+name, was, is)
		}
	}
}

func (b *schemaBreaks) addIf(broken bool, path, change string) {
	if broken {
		*b = append(*b, path+": "+change)
	}
}

func (b *schemaBreaks) schema(path string, was, is schema) {
	b.addIf(is.Version < was.Version, path, "version fell")
	b.block(path, was.Block, is.Block)
}

func (b *schemaBreaks) block(path string, was, is block) {
	compareNamed(b, path+".", was.Attributes, is.Attributes, b.attribute)
	compareNamed(b, path+".", was.Blocks, is.Blocks, b.nestedBlock)
	for name, a := range is.Attributes {
		b.addIf(a.Required && !was.Attributes[name].Required, path+"."+name, "newly required")
	}
	for name, nested := range is.Blocks {
		b.addIf(nested.MinItems > was.Blocks[name].MinItems, path+"."+name, "newly required")
	}
}

func (b *schemaBreaks) nestedBlock(path string, was, is nestedBlock) {
	b.addIf(is.Nesting != was.Nesting, path, "nesting changed")
	b.addIf(is.MaxItems > 0 && (was.MaxItems == 0 || is.MaxItems < was.MaxItems), path, "takes fewer items")
	b.block(path, was.Block, is.Block)
}

func (b *schemaBreaks) attribute(path string, was, is attribute) {
	b.addIf(!reflect.DeepEqual(was.Type, is.Type), path, "type changed")
	b.addIf(was.Nested.Nesting != is.Nested.Nesting, path, "nesting changed")
	b.addIf((was.Required || was.Optional) && !is.Required && !is.Optional, path, "cannot be set")
	b.addIf(was.Computed && !is.Computed, path, "not computed")
	// Either way breaks: an output that shows a newly sensitive value is an error.
	b.addIf(was.Sensitive != is.Sensitive, path, "sensitive changed")
	b.addIf(was.WriteOnly != is.WriteOnly, path, "write-only changed")
	b.block(path, was.Nested.block, is.Nested.block)
}

func (b *schemaBreaks) function(path string, was, is function) {
	b.addIf(!reflect.DeepEqual(was, is), path, "signature changed")
}

func readSchema(t *testing.T, v *version) providerSchema {
	t.Helper()
	w := newWorkspace(t)
	w.write("main.tf", requireProvider)
	var all struct {
		Providers map[string]providerSchema `json:"provider_schemas"`
	}
	check(t, json.Unmarshal([]byte(w.terraform(v, "providers", "schema", "-json")), &all))
	s := all.Providers["registry.terraform.io/mcpgate/mcpgate"]
	if len(s.Resources) == 0 || len(s.DataSources) == 0 || len(s.Ephemerals) == 0 {
		t.Fatalf("the schema is incomplete: %+v", s)
	}
	return s
}

func TestProviderSchema(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today *version) {
		was := readSchema(t, released)
		for _, change := range compareSchemas(was, readSchema(t, today)) {
			t.Error(change)
		}

		config := released.fixture(t, "main.tf")
		for keyword, schemas := range map[string]map[string]schema{"resource": was.Resources, "data": was.DataSources, "ephemeral": was.Ephemerals} {
			for name := range schemas {
				if header := fmt.Sprintf("%s %q", keyword, name); !strings.Contains(config, header) {
					t.Errorf("no main.tf of %q has %s: add one, so that the other tests cover it", released.fixtures, header)
				}
			}
		}
	})
}

func TestCompareSchemas(t *testing.T) {
	const released = `{
		"provider": {"block": {"attributes": {"endpoint": {"type": "string", "optional": true}}}},
		"data_source_schemas": {"d": {}},
		"ephemeral_resource_schemas": {"e": {}},
		"functions": {"f": {"return_type": "bool"}},
		"resource_schemas": {"r": {"version": 1, "block": {
			"block_types": {"b": {"nesting_mode": "list", "max_items": 2}},
			"attributes": {
				"id": {"computed": true},
				"name": {"required": true},
				"teams": {"type": ["set", "string"]},
				"secret": {"sensitive": true, "write_only": true},
				"tools": {"nested_type": {"nesting_mode": "map", "attributes": {"why": {}}}}}}}}}`
	for _, tt := range []struct{ name, from, to, want string }{
		{"new optional attribute", `"id":`, `"new": {"optional": true}, "id":`, ""},
		{"new resource", `"r":`, `"new": {"block": {"attributes": {"a": {"required": true}}}}, "r":`, ""},
		{"required to optional", `"required"`, `"optional"`, ""},
		{"higher version", `"version": 1`, `"version": 2`, ""},
		{"lower version", `"version": 1`, `"version": 0`, "resource r: version fell"},
		{"resource", `"r":`, `"x":`, "resource r: removed"},
		{"data source", `"d":`, `"x":`, "data d: removed"},
		{"ephemeral resource", `"e":`, `"x":`, "ephemeral e: removed"},
		{"function", `"bool"`, `"string"`, "function f: signature changed"},
		{"nested attribute", `"why"`, `"x"`, "resource r.tools.why: removed"},
		{"optional to required", `"optional"`, `"required"`, "provider.endpoint: newly required"},
		{"optional to computed", `"optional"`, `"computed"`, "provider.endpoint: cannot be set"},
		{"new required attribute", `"id":`, `"new": {"required": true}, "id":`, "resource r.new: newly required"},
		{"type", `"set"`, `"list"`, "resource r.teams: type changed"},
		{"nesting of an attribute", `"map"`, `"set"`, "resource r.tools: nesting changed"},
		{"nesting of a block", `"list"`, `"set"`, "resource r.b: nesting changed"},
		{"required block", `"max_items"`, `"min_items"`, "resource r.b: newly required"},
		{"fewer blocks", `"max_items": 2`, `"max_items": 1`, "resource r.b: takes fewer items"},
		{"computed", `"computed"`, `"optional"`, "resource r.id: not computed"},
		{"sensitive", `"sensitive": true,`, ``, "resource r.secret: sensitive changed"},
		{"write-only", `, "write_only": true`, ``, "resource r.secret: write-only changed"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			var was, is providerSchema
			check(t, json.Unmarshal([]byte(released), &was))
			check(t, json.Unmarshal([]byte(strings.Replace(released, tt.from, tt.to, 1)), &is))
			if got := strings.Join(compareSchemas(was, is), "\n"); got != tt.want {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
}
