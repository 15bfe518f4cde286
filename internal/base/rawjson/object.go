package rawjson

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// Errors for JSON that is valid, and not what was asked for.
var (
	ErrNotObject = errors.New("not a JSON object")
	ErrNotArray  = errors.New("not a JSON array")
	ErrTrailing  = errors.New("more follows the JSON value")
)

// Member is one member of an [Object].
type Member struct {
	Name  string
	Value jsontext.Value
}

// Object is the members of a JSON object, in order. The values are slices of
// the input.
type Object []Member

// lenient accepts what some real servers send and some real clients take.
// Ambiguity in what the gateway reads is caught by [Object.Unambiguous].
var lenient = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

type decoder struct {
	jsontext.Decoder
	input bytes.Buffer
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

// walk checks that data is one object or array, and calls fn with each of its
// names and values, or elements.
func walk(data []byte, kind jsontext.Kind, opts []jsontext.Options, fn func(jsontext.Value)) error {
	d := decoders.Get().(*decoder)
	defer func() {
		d.input = bytes.Buffer{}
		d.Reset(&d.input)
		decoders.Put(d)
	}()
	d.input = *bytes.NewBuffer(data) // a Decoder reads a Buffer in place
	d.Reset(&d.input, opts...)

	first, err := d.ReadToken()
	switch {
	case errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	case err != nil:
		return err
	case first.Kind() != kind && kind == jsontext.KindBeginObject:
		return ErrNotObject
	case first.Kind() != kind:
		return ErrNotArray
	}
	for next := d.PeekKind(); next != jsontext.KindEndObject && next != jsontext.KindEndArray; next = d.PeekKind() {
		value, err := d.ReadValue()
		if err != nil {
			return err
		}
		end := int(d.InputOffset())
		fn(data[end-len(value) : end : end])
	}
	if _, err := d.ReadToken(); err != nil {
		return err
	}
	if len(bytes.TrimLeft(data[d.InputOffset():], " \t\r\n")) > 0 {
		return ErrTrailing
	}
	return nil
}

func parseObject(data []byte, opts []jsontext.Options) (Object, error) {
	obj, isName := make(Object, 0, 4), true
	err := walk(data, jsontext.KindBeginObject, opts, func(v jsontext.Value) {
		if isName {
			obj = append(obj, Member{Name: MemberName(v)})
		} else {
			obj[len(obj)-1].Value = v
		}
		isName = !isName
	})
	return obj, err
}

// ParseObject splits one JSON object into its members.
func ParseObject(data []byte) (Object, error) { return parseObject(data, lenient) }

// ParseStrictObject is [ParseObject], and refuses repeated names and invalid UTF-8 at any depth.
func ParseStrictObject(data []byte) (Object, error) { return parseObject(data, nil) }

// ParseArray splits one JSON array into its elements.
func ParseArray(data []byte) (elements []jsontext.Value, err error) {
	err = walk(data, jsontext.KindBeginArray, lenient, func(v jsontext.Value) { elements = append(elements, v) })
	return elements, err
}

// EncodeArray writes elements exactly as they were read.
func EncodeArray(entries []jsontext.Value) jsontext.Value {
	size := len("[]")
	for _, entry := range entries {
		size += len(entry) + len(",")
	}
	out := append(make([]byte, 0, size), '[')
	for i, entry := range entries {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, entry...)
	}
	return append(out, ']')
}

// Unquote returns the text of a JSON string that has been checked.
func Unquote(quoted jsontext.Value) string {
	if bytes.IndexByte(quoted, '\\') < 0 && utf8.Valid(quoted) {
		return string(quoted[1 : len(quoted)-1])
	}
	text, _ := jsontext.AppendUnquote(nil, quoted) // invalid UTF-8 becomes U+FFFD
	return string(text)
}

// Get returns the value of a member, or nil.
func (o Object) Get(name string) jsontext.Value {
	for _, m := range o {
		if m.Name == name {
			return m.Value
		}
	}
	return nil
}

// Has reports whether a member is present and not null.
func (o Object) Has(name string) bool {
	v := o.Get(name)
	return v != nil && v.Kind() != jsontext.KindNull
}

// String returns a member's value if it is a string.
func (o Object) String(name string) (string, bool) {
	if v := o.Get(name); v.Kind() == jsontext.KindString {
		return Unquote(v), true
	}
	return "", false
}

// Is reports whether a member's value is a certain string, which needs no escapes.
func (o Object) Is(name, text string) bool {
	v := o.Get(name)
	return v.Kind() == jsontext.KindString && (string(v[1:len(v)-1]) == text || bytes.IndexByte(v, '\\') >= 0 && Unquote(v) == text)
}

// With returns the object with a member replaced or added.
func (o Object) With(name string, value jsontext.Value) Object {
	o = slices.Clone(o)
	if i := slices.IndexFunc(o, func(m Member) bool { return m.Name == name }); i >= 0 {
		o[i].Value = value
		return o
	}
	return append(o, Member{name, value})
}

// At returns the object that a path of member names leads to in a message, or nil.
func At(message []byte, path ...string) Object {
	obj, _ := ParseObject(message)
	for _, name := range path {
		obj = Split(obj.Get(name))
	}
	return obj
}

// Without returns the object without a member.
func (o Object) Without(name string) Object {
	return slices.DeleteFunc(slices.Clone(o), func(m Member) bool { return m.Name == name })
}

// Encode writes the object with its values exactly as they were read.
func (o Object) Encode() jsontext.Value {
	size := len("{}")
	for _, m := range o {
		size += len(m.Name) + len(m.Value) + len(`"":,`)
	}
	out := append(make([]byte, 0, size), '{')
	for i, m := range o {
		if i > 0 {
			out = append(out, ',')
		}
		out, _ = jsontext.AppendQuote(out, m.Name) // names are valid UTF-8, see Unquote
		out = append(append(out, ':'), m.Value...)
	}
	return append(out, '}')
}

// Unambiguous checks that no other JSON parser could take a different member
// for one of these names. Parsers differ on repeated names; some ignore letter
// case, underscores and dashes, and some end a name at NUL.
func (o Object) Unambiguous(names ...string) error {
	var seen uint64
	for _, m := range o {
		if i := slices.Index(names, m.Name); i >= 0 {
			if seen&(1<<i) != 0 {
				return fmt.Errorf("the key %q is given twice", m.Name)
			}
			seen |= 1 << i
			continue
		}
		if name := Resembled(m.Name, names); name != "" {
			return fmt.Errorf("the key %+.64q could be taken for %q", m.Name, name)
		}
	}
	return nil
}

// Quote returns text as a JSON string. Invalid UTF-8 becomes U+FFFD.
func Quote(text string) jsontext.Value {
	quoted, _ := jsontext.AppendQuote(nil, text)
	return quoted
}

// Child parses a member that must be an object, if it is there, and checks the
// keys that will be read of it.
func Child(parent Object, name string, keys ...string) (Object, error) {
	if !parent.Has(name) {
		return nil, nil
	}
	obj := Split(parent.Get(name))
	if obj == nil {
		return nil, fmt.Errorf("%q must be an object", name)
	}
	return obj, obj.Unambiguous(keys...)
}
