package datafilter

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// document filters a whole piece of structured data: its rows, then its fields.
func (f *filter) document(v jsontext.Value) (_ jsontext.Value, err error) {
	for _, r := range f.rules {
		if r.Rows == "." {
			v, err = f.rows(r, v, nil)
		} else if r.Rows != "" {
			v, err = f.rows(r, v, strings.Split(r.Rows, "."))
		}
		if err != nil {
			return nil, err
		}
	}
	return f.data(v, nil, 0)
}

func (f *filter) rows(r *model.DataRule, v jsontext.Value, path []string) (jsontext.Value, error) {
	keeps := func(row jsontext.Value, kept int) bool {
		return (r.MaxRows == 0 || kept < r.MaxRows) && (r.Keep == nil || r.Keep.Keeps(f.facts, row))
	}
	switch {
	case len(path) > 0:
		obj, err := rawjson.ParseObject(v)
		if err != nil || obj.Get(path[0]) == nil || obj.Unambiguous(path[0]) != nil {
			return nil, errNoRows
		}
		inner, err := f.rows(r, obj.Get(path[0]), path[1:])
		return obj.With(path[0], inner).Encode(), err
	case v.Kind() == jsontext.KindNull:
		return v, nil
	case v.Kind() == jsontext.KindBeginArray:
		kept := 0
		return each(v, func(_ string, row jsontext.Value) (jsontext.Value, error) {
			if !keeps(row, kept) {
				return nil, nil
			}
			kept++
			return row, nil
		})
	case v.Kind() != jsontext.KindBeginObject || wrapsRows(r, rawjson.At(v)):
		return nil, errNoRows
	case keeps(v, f.singles[r]):
		f.singles[r]++
		return v, nil
	}
	return jsontext.Value("{}"), nil
}

// wrapsRows reports whether an object seems to hold rows, and not to be one.
// Taken for one row, it would carry them all past the filter and the cap.
func wrapsRows(r *model.DataRule, obj rawjson.Object) bool {
	if r.Keep != nil && slices.ContainsFunc(obj, func(m rawjson.Member) bool { return r.Keep.Reads(m.Name) }) {
		return false
	}
	objects := 0
	for _, m := range obj {
		value := m.Value
		if value.Kind() == jsontext.KindString {
			if inner, ok := embedded(unquote(value)); ok {
				value = inner
			}
		}
		if value.Kind() == jsontext.KindBeginObject {
			objects++
		}
		list, _ := rawjson.ParseArray(value)
		if slices.ContainsFunc(list, isContainer) || len(list) > 0 && len(obj) == 1 {
			return true
		}
	}
	return objects > 0 && objects == len(obj)
}

func isContainer(v jsontext.Value) bool {
	return v.Kind() == jsontext.KindBeginObject || v.Kind() == jsontext.KindBeginArray
}
