package provider

import (
	"fmt"
	"reflect"

	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

// encode returns block with each attribute for which the struct source has a
// field set from that field. A field that JSON would omit is null, except that
// a bool is false. Write-only attributes are always null.
func encode(block tftypes.Value, source any) tftypes.Value {
	return encodeObject(block, reflect.Indirect(reflect.ValueOf(source)))
}

func encodeObject(base tftypes.Value, src reflect.Value) tftypes.Value {
	fields, attributes := structFields(src.Type()), entries(base)
	for name, t := range attributeTypes(base) {
		f, hasField := fields[fieldName(name)]
		if _, inBase := attributes[name]; inBase && !hasField {
			continue
		}
		attributes[name] = null(t)
		if !hasField || isWriteOnly(name) {
			continue
		}
		if field := src.FieldByIndex(f.Index); !f.omitZero || !field.IsZero() || field.Kind() == reflect.Bool {
			attributes[name] = encodeValue(t, field)
		}
	}
	return tftypes.NewValue(base.Type(), attributes)
}

func encodeValue(t tftypes.Type, src reflect.Value) tftypes.Value {
	switch src.Kind() {
	case reflect.Pointer:
		if src.IsNil() {
			return null(t)
		}
		return encodeValue(t, src.Elem())
	case reflect.String:
		return tftypes.NewValue(t, src.String())
	case reflect.Bool:
		return tftypes.NewValue(t, src.Bool())
	case reflect.Int, reflect.Int32, reflect.Int64:
		return tftypes.NewValue(t, src.Int())
	case reflect.Slice:
		return encodeSet(t.(tftypes.Set), src)
	case reflect.Map:
		elements := make(map[string]tftypes.Value, src.Len())
		for key, element := range src.Seq2() {
			elements[key.String()] = encodeValue(t.(tftypes.Map).ElementType, element)
		}
		return tftypes.NewValue(t, elements)
	case reflect.Struct:
		return encodeObject(null(t), src)
	}
	panic(fmt.Sprintf("provider: cannot encode a %s", src.Type()))
}

// encodeSet drops repeated elements, which the admin API accepts and Terraform
// does not.
func encodeSet(t tftypes.Set, src reflect.Value) tftypes.Value {
	elements := make([]tftypes.Value, 0, src.Len())
	seen := make(map[string]bool, src.Len())
	for i := range src.Len() {
		element := encodeValue(t.ElementType, src.Index(i))
		if key := spellings(nil).fingerprint("", element); !seen[key] {
			seen[key] = true
			elements = append(elements, element)
		}
	}
	return tftypes.NewValue(t, elements)
}
