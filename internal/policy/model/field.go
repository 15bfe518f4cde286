package model

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// Impact says how a change of one field can affect access. Each kind gives the
// impact of all its fields in one table, beside its struct.
type Impact int

// The impacts.
const (
	// Unclassified is that of a field which its kind's table lacks. Any change
	// counts as a gain, and the evaluator is assumed to read the field.
	Unclassified Impact = iota
	// PartOfID fields name the object, so a change makes it another object.
	PartOfID
	// Neutral fields change no decision.
	Neutral
	// Compared fields are read by the evaluator's first stage, which applies grants
	// and invariants. Comparing its decisions before and after shows what a change does.
	Compared
	// Credential fields say how a party proves who it is: a secret, its version, its presence, or a key.
	Credential
	// Restriction fields give more access in one direction only, such as a limit that is raised.
	Restriction
	// MayWiden fields may give more access with any change.
	MayWiden
)

// Field describes one field of a kind.
type Field struct {
	// Name is the field's name in the admin API.
	Name   string
	Impact Impact
	// DerivedFrom is set on a read-only field. It names the secret whose presence, or keys, the field shows.
	DerivedFrom string
	// Optional is set if the zero value stands for "left out".
	Optional bool

	// locate returns the field within an object.
	locate func(Object) reflect.Value
	// loosens is set for a [Restriction].
	loosens func(before, after Object) bool
}

// Attribute is the field's name in Terraform. Only a secret's version has another there.
// A secret itself never appears in a plan.
func (f Field) Attribute() string { return strings.Replace(f.Name, "_version", "_wo_version", 1) }

// Evaluated reports whether the evaluator's first stage may read the field.
func (f Field) Evaluated() bool { return f.Impact == Compared || f.Impact == Unclassified }

// Value returns the field's value in an object of its kind.
func (f Field) Value(obj Object) any { return f.locate(obj).Interface() }

// entry is one line in the table of the kind whose struct is T.
type entry[T any] struct{ Field }

// field is the entry for a field that is neither a [Restriction] nor read-only.
// Inlining it would copy it for each of some 200 fields.
//
//go:noinline
func field[T, V any](name string, impact Impact, get func(*T) *V) entry[T] {
	locate := func(obj Object) reflect.Value { return reflect.ValueOf(get(any(obj).(*T))).Elem() }
	return entry[T]{Field{Name: name, Impact: impact, locate: locate}}
}

// restriction is the entry for a field that gives more access only where loosens says so.
func restriction[T, V any](name string, loosens func(before, after V) bool, get func(*T) *V) entry[T] {
	e := field(name, Restriction, get)
	e.loosens = func(before, after Object) bool { return loosens(*get(any(before).(*T)), *get(any(after).(*T))) }
	return e
}

// derived is the entry for a read-only field that shows whether a secret is set.
func derived[T, V any](name, secret string, impact Impact, get func(*T) *V) entry[T] {
	e := field(name, impact, get)
	e.DerivedFrom = secret
	return e
}

// The ways in which a [Restriction] is loosened.

func turnedOff(before, after bool) bool { return before && !after }

func turnedOn(before, after bool) bool { return !before && after }

func raised(before, after int) bool { return after > before }

func lengthened(before, after string) bool { return DurationOf(after) > DurationOf(before) }

func postponed(before, after string) bool {
	from, _ := ParseTime(before)
	to, _ := ParseTime(after)
	return to.After(from)
}

// trustRaised is for a level that is byDefault where it is left out.
func trustRaised(byDefault Trust) func(before, after Trust) bool {
	return func(before, after Trust) bool {
		return cmp.Or(after, byDefault).Rank() > cmp.Or(before, byDefault).Rank()
	}
}

func entryAdded(before, after []string) bool {
	return slices.ContainsFunc(after, func(s string) bool { return !slices.Contains(before, s) })
}

// listWidened is for a list in which nil stands for everything.
func listWidened(before, after []string) bool {
	return before != nil && (after == nil || entryAdded(before, after))
}

// newKind completes a kind whose struct is T. A field that the table lacks is [Unclassified].
func newKind[T any](k Kind, table ...entry[T]) *Kind {
	k.New = func() Object { return any(new(T)).(Object) }
	for goField := range reflect.TypeFor[T]().Fields() {
		name, options, _ := strings.Cut(goField.Tag.Get("json"), ",")
		f := Field{Name: name, locate: func(obj Object) reflect.Value { return reflect.ValueOf(obj).Elem().FieldByIndex(goField.Index) }}
		if i := slices.IndexFunc(table, func(e entry[T]) bool { return e.Name == name }); i >= 0 {
			f = table[i].Field
		}
		f.Optional = options == "omitzero"
		k.Fields = append(k.Fields, f)
	}
	k.entries = len(table)
	return &k
}

// Field returns the field that has a name in the admin API or in Terraform. For
// a name that none has, it returns a field that is [Unclassified].
func (k *Kind) Field(name string) Field {
	for _, f := range k.Fields {
		if f.Name == name || f.Attribute() == name {
			return f
		}
	}
	return Field{Name: name}
}

// Evaluated reports whether the evaluator's first stage may read objects of the kind.
func (k *Kind) Evaluated() bool { return slices.ContainsFunc(k.Fields, Field.Evaluated) }

// Part returns a copy of an object that has only some of its fields.
func Part[T Object](obj T, keep func(Field) bool) T {
	kind := obj.Ref().Kind
	part := kind.New()
	for _, f := range kind.Fields {
		if keep(f) {
			f.locate(part).Set(f.locate(obj))
		}
	}
	return part.(T)
}
