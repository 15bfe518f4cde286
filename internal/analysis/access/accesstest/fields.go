package accesstest

import (
	"reflect"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Blank returns an object of a kind that has only its ID. It belongs to [Server], or to its host.
func Blank(kind *model.Kind) model.Object {
	obj, names := kind.New(), []string{Server.Host(), Server.Server(), "x"}
	if kind.Parent == model.KindHost && kind != model.KindServer {
		names[1] = "x"
	}
	for i, f := range kind.Fields {
		if f.Impact == model.PartOfID {
			reflect.ValueOf(obj).Elem().Field(i).SetString(names[0])
			names = names[1:]
		}
	}
	return obj
}

// WithOther returns a copy of an object in which one field has another value, which may not be valid.
func WithOther(obj model.Object, f model.Field) model.Object {
	other := model.Part(obj, func(model.Field) bool { return true })
	i := slices.IndexFunc(obj.Ref().Kind.Fields, func(each model.Field) bool { return each.Name == f.Name })
	switch value := reflect.ValueOf(other).Elem().Field(i); {
	case !value.IsZero():
		value.SetZero()
	case value.Kind() == reflect.Bool:
		value.SetBool(true)
	case value.Kind() == reflect.Int:
		value.SetInt(1)
	case value.Kind() == reflect.String:
		value.SetString("x")
	case value.Kind() == reflect.Pointer:
		value.Set(reflect.New(value.Type().Elem()))
	case value.Kind() == reflect.Slice:
		value.Set(reflect.MakeSlice(value.Type(), 1, 1))
	default:
		value.Set(reflect.MakeMap(value.Type()))
	}
	return other
}
