package screen

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/jsonschema-go/jsonschema"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/jsonkey"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

const maxSchemas = 4096

// schema is a tool's input schema, resolved. References to other documents are
// never fetched, and make it unusable.
type schema struct {
	resolved *jsonschema.Resolved
	// names are those of its properties, at any depth.
	names []string
}

var (
	schemasMu sync.Mutex
	schemas   = map[string]*schema{} // by the tool's digest
)

func schemaOf(tool *policy.Tool) *schema {
	schemasMu.Lock()
	defer schemasMu.Unlock()
	if s := schemas[tool.Digest]; s != nil {
		return s
	}
	if len(schemas) >= maxSchemas {
		clear(schemas)
	}
	s := new(schema)
	definition, _ := mcpwire.ParseObject([]byte(tool.Text))
	var parsed jsonschema.Schema
	if json.Unmarshal(definition.Get("inputSchema"), &parsed) == nil {
		s.resolved, _ = parsed.Resolve(nil) // nil if it cannot be used
		var tree any
		_ = json.Unmarshal(definition.Get("inputSchema"), &tree) // it has just parsed
		s.names = propertyNames(tree, nil)
	}
	schemas[tool.Digest] = s
	return s
}

func propertyNames(node any, names []string) []string {
	switch node := node.(type) {
	case []any:
		for _, child := range node {
			names = propertyNames(child, names)
		}
	case map[string]any:
		properties, _ := node["properties"].(map[string]any)
		for name := range properties {
			names = append(names, name)
		}
		for _, child := range node {
			names = propertyNames(child, names)
		}
	}
	return names
}

func validate(tool *policy.Tool, arguments jsontext.Value) error {
	s := schemaOf(tool)
	if s.resolved == nil {
		return errors.New("the schema cannot be used; an administrator can turn validate_arguments off")
	}
	var instance any
	if json.Unmarshal(arguments, &instance) != nil {
		return errors.New("a number is out of range")
	}
	if err := s.resolved.Validate(instance); err != nil {
		return fmt.Errorf("%.300s", err)
	}
	return jsonkey.Check(arguments, s.names)
}
