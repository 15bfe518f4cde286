package provider

import (
	"errors"
	"fmt"
	"maps"
	"math/big"
	"reflect"
	"slices"

	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-go/tftypes"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// A value that the admin API could not tell from "left out" is refused, because
// what is left out often allows more.
var (
	errEmptyString = errors.New("must not be an empty string: give it a value, or use null to leave it out")
	errZero        = errors.New("must not be 0: give it a value, or use null to leave it out")
	errNullElement = errors.New("holds a null element: remove it")
	errNotInteger  = errors.New("must be a whole number that is in range")
)

// decoding is what [decode] learned about a block.
type decoding struct {
	names attributeNames
	// problems are the values that the Go type cannot hold faithfully.
	problems model.Problems
	// incomplete holds the outermost fields whose Go value is incomplete: those
	// with a problem, or with something unknown at any depth.
	incomplete map[string]bool
}

// decode fills the struct that target points to from a block's value. What is
// null or unknown stays zero, so a map keeps the keys of its unknown values.
// Attributes that have no field are ignored.
func decode(block tftypes.Value, target any) *decoding {
	d := &decoding{names: namesOf(block), incomplete: map[string]bool{}}
	d.object("", block, reflect.ValueOf(target).Elem())
	return d
}

// validator is a Go value that can say what is wrong with it.
type validator interface{ Validate() model.Problems }

// decodeValid decodes a block and reports all that is certain to be wrong with it.
func decodeValid(block tftypes.Value, target validator) diag.Diagnostics {
	d := decode(block, target)
	return d.diagnostics(target.Validate())
}

// diagnostics reports the decoding's own problems, and those of found that do
// not depend on an incomplete field.
func (d *decoding) diagnostics(found model.Problems) diag.Diagnostics {
	incomplete := func(field string) bool { return d.incomplete[rootField(field)] }
	certain := slices.DeleteFunc(found, func(p model.Problem) bool {
		return incomplete(p.Field) || slices.ContainsFunc(p.Related, incomplete)
	})
	return invalid(d.names, slices.Concat(d.problems, certain))
}

func (d *decoding) refuse(field string, err error) {
	d.problems.Check(field, err)
	d.incomplete[rootField(field)] = true
}

func (d *decoding) object(prefix string, v tftypes.Value, dst reflect.Value) {
	fields, attributes := structFields(dst.Type()), entries(v)
	for _, attribute := range slices.Sorted(maps.Keys(attributes)) {
		name, value := fieldName(attribute), attributes[attribute]
		f, ok := fields[name]
		if !ok {
			continue
		}
		field := dst.FieldByIndex(f.Index)
		d.value(prefix+name, value, field)
		if f.omitZero && field.IsZero() && value.IsKnown() && !value.IsNull() {
			switch {
			case value.Type().Is(tftypes.String):
				d.refuse(prefix+name, errEmptyString)
			case value.Type().Is(tftypes.Number):
				d.refuse(prefix+name, errZero)
			}
		}
	}
}

func (d *decoding) value(field string, v tftypes.Value, dst reflect.Value) {
	if !v.IsKnown() {
		d.incomplete[rootField(field)] = true
		return
	}
	if v.IsNull() {
		return
	}
	switch t := dst.Type(); t.Kind() {
	case reflect.Pointer:
		dst.Set(reflect.New(t.Elem()))
		d.value(field, v, dst.Elem())
	case reflect.String:
		dst.SetString(as[string](v))
	case reflect.Bool:
		dst.SetBool(as[bool](v))
	case reflect.Int, reflect.Int32, reflect.Int64:
		number := as[big.Float](v)
		n, accuracy := number.Int64()
		dst.SetInt(n)
		if accuracy != big.Exact || dst.OverflowInt(n) {
			d.refuse(field, errNotInteger)
		}
	case reflect.Slice:
		elements := as[[]tftypes.Value](v)
		dst.Set(reflect.MakeSlice(t, len(elements), len(elements)))
		for i, element := range elements {
			dst.Index(i).Set(d.element(field, element, t.Elem()))
		}
	case reflect.Map:
		dst.Set(reflect.MakeMap(t))
		for key, element := range entries(v) {
			dst.SetMapIndex(reflect.ValueOf(key).Convert(t.Key()), d.element(field, element, t.Elem()))
		}
	case reflect.Struct:
		d.object(field+".", v, dst)
	default:
		panic(fmt.Sprintf("provider: cannot decode %s into a %s", field, t))
	}
}

func (d *decoding) element(field string, v tftypes.Value, t reflect.Type) reflect.Value {
	if v.IsNull() {
		d.refuse(field, errNullElement)
	}
	element := reflect.New(t).Elem()
	d.value(field, v, element)
	return element
}
