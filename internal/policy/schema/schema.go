// Package schema holds a call's arguments to the input schema of its tool. It does no I/O.
package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
)

const (
	maxSchemas = 4096
	schemaURL  = "mcp://tool/input"
)

// schema is a tool's input schema, resolved. References to other documents are
// never fetched, and make it unusable.
type schema struct {
	resolved *jsonschema.Schema
	// names are those of its properties, at any depth.
	names []string
}

var (
	schemasMu sync.Mutex
	schemas   = map[string]*schema{} // by the tool's digest
)

func schemaOf(tool *classify.Tool) *schema {
	schemasMu.Lock()
	defer schemasMu.Unlock()
	if s := schemas[tool.Digest]; s != nil {
		return s
	}
	if len(schemas) >= maxSchemas {
		clear(schemas)
	}
	s := new(schema)
	definition, _ := rawjson.ParseObject([]byte(tool.Text))
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(jsonschema.SchemeURLLoader{}) // the default reads files
	if tree, err := decode(definition.Get("inputSchema")); err == nil && compiler.AddResource(schemaURL, tree) == nil {
		s.resolved, _ = compiler.Compile(schemaURL) // nil if it cannot be used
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

// Validate says how arguments do not fit. Its error may quote one, so it is not for a log.
func Validate(tool *classify.Tool, arguments jsontext.Value) error {
	s := schemaOf(tool)
	if s.resolved == nil {
		return errors.New("the schema cannot be used; an administrator can turn validate_arguments off")
	}
	instance, err := decode(arguments)
	if err != nil {
		return err
	}
	if err := s.resolved.Validate(instance); err != nil {
		_, causes, _ := strings.Cut(err.Error(), "\n") // the first line only names the schema
		return fmt.Errorf("%.300s", strings.TrimPrefix(strings.Join(strings.Fields(causes), " "), "- "))
	}
	return rawjson.Check(arguments, s.names)
}

// hugeExponent matches a number that would take long to write out, as exact comparison does.
var hugeExponent = regexp.MustCompile(`[eE][-+]?[0-9]{4}`)

const maxNumberBytes = 800

// decode keeps numbers as text, so that they compare exactly.
func decode(data []byte) (any, error) {
	tree, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
	if err != nil || hasHugeNumber(tree) {
		return nil, errors.New("a number is too long, or its exponent too large, to compare")
	}
	return tree, nil
}

func hasHugeNumber(node any) bool {
	switch node := node.(type) {
	case json.Number:
		return len(node) > maxNumberBytes || hugeExponent.MatchString(string(node))
	case []any:
		return slices.ContainsFunc(node, hasHugeNumber)
	case map[string]any:
		return slices.ContainsFunc(slices.Collect(maps.Values(node)), hasHugeNumber)
	}
	return false
}
