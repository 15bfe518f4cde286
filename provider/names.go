package provider

import (
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-framework/path"
	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

const (
	writeOnlySuffix = "_wo"
	versionSuffix   = "_version"
)

func isWriteOnly(attribute string) bool { return strings.HasSuffix(attribute, writeOnlySuffix) }

// fieldName returns the JSON field that an attribute stands for.
func fieldName(attribute string) string {
	if secret, ok := strings.CutSuffix(attribute, writeOnlySuffix+versionSuffix); ok {
		return secret + versionSuffix
	}
	return strings.TrimSuffix(attribute, writeOnlySuffix)
}

// rootField returns the outermost name in a field such as "oidc.issuer".
func rootField(field string) string {
	if i := strings.IndexAny(field, ".["); i >= 0 {
		return field[:i]
	}
	return field
}

// structField is a field of a struct that has a JSON name.
type structField struct {
	reflect.StructField
	// omitZero is set if the zero value stands for "left out".
	omitZero bool
}

// structFields returns a struct's fields, embedded ones included, by JSON name.
// The map is shared.
func structFields(t reflect.Type) map[string]structField {
	if known, ok := fieldsByType.Load(t); ok {
		return known.(map[string]structField)
	}
	fields := map[string]structField{}
	for _, f := range reflect.VisibleFields(t) {
		tag := strings.Split(f.Tag.Get("json"), ",")
		if name := tag[0]; name != "" && name != "-" {
			fields[name] = structField{f, slices.Contains(tag[1:], "omitzero")}
		}
	}
	fieldsByType.Store(t, fields)
	return fields
}

var fieldsByType sync.Map

// attributeNames maps the JSON fields of one block to its attributes.
type attributeNames map[string]string

func namesOf(block tftypes.Value) attributeNames {
	names := attributeNames{}
	for name := range attributeTypes(block) {
		names[fieldName(name)] = name
	}
	return names
}

// of returns a field's name as the user writes it, if the block has it.
func (n attributeNames) of(field string) (string, bool) {
	root := rootField(field)
	name, ok := n[root]
	return name + field[len(root):], ok
}

// attach points a diagnostic at a field's attribute. Terraform quotes the line
// that it points at, so one about a secret stays with the block as a whole.
func (n attributeNames) attach(field string, d diag.Diagnostic) diag.Diagnostic {
	if name, ok := n[rootField(field)]; ok && !isWriteOnly(name) {
		return diag.WithPath(path.Root(name), d)
	}
	return d
}
