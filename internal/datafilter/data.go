package datafilter

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/jsonkey"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcpwire"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/rule"
)

// What stands in for what is taken out.
const (
	Masked   = "[masked]"
	Redacted = "[redacted]"
	Withheld = "[withheld by the gateway's data policy]"
)

const (
	// maxDepth bounds the work on one reply: each level is parsed again.
	maxDepth = 64
	// Hidden values are also looked for in text, if they are long enough to mean something.
	minEcho, maxEchoes = 4, 1000
)

var (
	errTooDeep = errors.New("it is nested deeper than 64 levels")
	errNoRows  = errors.New("its rows are not where the data policy expects them")
	errNotJSON = errors.New("it is not JSON, so the data policy cannot be applied")
)

// filter is the data policies at work on one message.
type filter struct {
	rules []*policy.DataRule
	facts *rule.Call
	// strict is set if some policy must see structure; sealed, if it must at least see text.
	strict, sealed, strip bool

	// hidden collects the values of masked and dropped fields. echoes blanks them in text.
	hidden []string
	echoes *strings.Replacer
	// singles counts, by policy, the rows that came as a reply of their own.
	singles map[*policy.DataRule]int
}

func quote(s string) jsontext.Value {
	quoted, _ := jsontext.AppendQuote(nil, s) // invalid UTF-8 becomes U+FFFD
	return quoted
}

func unquote(v jsontext.Value) string {
	text, _ := jsontext.AppendUnquote(nil, v)
	return string(text)
}

func encodeArray(elements []jsontext.Value) jsontext.Value {
	out := []byte{'['}
	for i, element := range elements {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, element...)
	}
	return append(out, ']')
}

// each replaces every member of an object, or element of an array, by what fn
// makes of it. A nil result removes it. Other values come back as they are.
func each(v jsontext.Value, fn func(name string, v jsontext.Value) (jsontext.Value, error)) (jsontext.Value, error) {
	var members mcpwire.Object
	var err error
	switch v.Kind() {
	case jsontext.KindBeginObject:
		members, err = mcpwire.ParseObject(v)
	case jsontext.KindBeginArray:
		var elements []jsontext.Value
		elements, err = mcpwire.ParseArray(v)
		for _, element := range elements {
			members = append(members, mcpwire.Member{Value: element})
		}
	}
	if err != nil {
		return nil, errNotJSON
	}
	var kept mcpwire.Object
	var values []jsontext.Value
	changed := false
	for _, m := range members {
		next, err := fn(m.Name, m.Value)
		if err != nil {
			return nil, err
		}
		if changed = changed || !bytes.Equal(next, m.Value); next != nil {
			kept, values = append(kept, mcpwire.Member{Name: m.Name, Value: next}), append(values, next)
		}
	}
	switch {
	case !changed:
		return v, nil
	case v.Kind() == jsontext.KindBeginArray:
		return encodeArray(values), nil
	}
	return kept.Encode(), nil
}

// names reports whether any of the fields is the end of a path. Letter case,
// underscores and hyphens do not count: bank_account is bankAccount.
func names(fields []string, path []string) bool {
	return slices.ContainsFunc(fields, func(field string) bool {
		rest := path
		for ; len(rest) > 0; rest = rest[:len(rest)-1] {
			key := rest[len(rest)-1]
			if jsonkey.Resembled(key, []string{field}) != "" {
				return true
			}
			dot := strings.LastIndexByte(field, '.')
			if dot < 0 || jsonkey.Resembled(key, []string{field[dot+1:]}) == "" {
				break
			}
			field = field[:dot]
		}
		return false
	})
}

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

func (f *filter) rows(r *policy.DataRule, v jsontext.Value, path []string) (jsontext.Value, error) {
	keeps := func(row jsontext.Value, kept int) bool {
		return (r.MaxRows == 0 || kept < r.MaxRows) && (r.Keep == nil || r.Keep.Keeps(f.facts, row))
	}
	switch {
	case len(path) > 0:
		obj, err := mcpwire.ParseObject(v)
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
	case v.Kind() != jsontext.KindBeginObject:
		return nil, errNoRows
	case keeps(v, f.singles[r]):
		f.singles[r]++
		return v, nil
	}
	return jsontext.Value("{}"), nil
}

// data masks and drops fields, and redacts text, at any depth.
func (f *filter) data(v jsontext.Value, path []string, depth int) (jsontext.Value, error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	switch v.Kind() {
	case jsontext.KindString:
		text := unquote(v)
		if inner, ok := embedded(text); ok {
			filtered, err := f.data(inner, path, depth+1)
			return restring(v, inner, filtered), err
		}
		return f.redactValue(v, text), nil
	case jsontext.KindNumber:
		return f.redactValue(v, string(v)), nil
	}
	isObject := v.Kind() == jsontext.KindBeginObject
	return each(v, func(name string, member jsontext.Value) (jsontext.Value, error) {
		if !isObject {
			return f.data(member, path, depth+1)
		}
		return f.field(append(slices.Clip(path), name), member, depth+1, f.data)
	})
}

// field masks or drops one member, or else has next filter it.
func (f *filter) field(path []string, v jsontext.Value, depth int, next func(jsontext.Value, []string, int) (jsontext.Value, error)) (jsontext.Value, error) {
	name := path[len(path)-1]
	switch {
	case slices.ContainsFunc(f.rules, func(r *policy.DataRule) bool { return names(r.DropFields, path) }):
		return nil, f.hide(v, depth)
	case f.redactPatterns(name) != name: // a key cannot be blanked without clashing with the next
		return nil, nil
	case slices.ContainsFunc(f.rules, func(r *policy.DataRule) bool { return names(r.MaskFields, path) }):
		return quote(Masked), f.hide(v, depth)
	}
	return next(v, path, depth)
}

// embedded returns the JSON object or array that a text is, if it is one.
func embedded(text string) (jsontext.Value, bool) {
	v := jsontext.Value(strings.TrimSpace(strings.TrimPrefix(text, "\uFEFF")))
	kind := v.Kind()
	return v, (kind == jsontext.KindBeginObject || kind == jsontext.KindBeginArray) && v.IsValid(jsontext.AllowDuplicateNames(true))
}

// restring puts filtered JSON back into the string that held it.
func restring(original, inner, filtered jsontext.Value) jsontext.Value {
	if bytes.Equal(inner, filtered) {
		return original
	}
	return quote(string(filtered))
}

// hide notes the values in a field that is taken out.
func (f *filter) hide(v jsontext.Value, depth int) error {
	text := string(v)
	switch v.Kind() {
	case jsontext.KindBeginObject, jsontext.KindBeginArray:
		if depth > maxDepth {
			return errTooDeep
		}
		_, err := each(v, func(_ string, inner jsontext.Value) (jsontext.Value, error) { return inner, f.hide(inner, depth+1) })
		return err
	case jsontext.KindString:
		text = unquote(v)
	case jsontext.KindNumber:
	default:
		return nil
	}
	if len(text) >= minEcho && len(f.hidden) < maxEchoes && !slices.Contains(f.hidden, text) {
		f.hidden = append(f.hidden, text)
	}
	return nil
}

func (f *filter) redactPatterns(text string) string {
	for _, r := range f.rules {
		for _, pattern := range r.Patterns {
			text = pattern.ReplaceAllLiteralString(text, Redacted)
		}
	}
	return text
}

func (f *filter) redactValue(v jsontext.Value, text string) jsontext.Value {
	if redacted := f.redactPatterns(text); redacted != text {
		return quote(redacted)
	}
	return v
}
