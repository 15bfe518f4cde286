package model

import (
	"cmp"
	"reflect"
	"slices"
)

// Change is a field whose value differs between two objects.
type Change struct {
	Field
	// MayGain is false only if the change is known to give no more access.
	MayGain bool
}

// Changes lists changed fields in the order of their struct.
type Changes []Change

// Diff returns the fields that differ between two objects of one kind, as they are
// declared and not compiled. Nil stands for an object with no field set.
func Diff(before, after Object) (changes Changes) {
	if before == after {
		return nil
	}
	kind := cmp.Or(before, after).Ref().Kind
	before, after = cmp.Or(before, kind.New()), cmp.Or(after, kind.New())
	for _, f := range kind.Fields {
		if reflect.DeepEqual(f.Value(before), f.Value(after)) {
			continue
		}
		harmless := f.Impact == Neutral || f.Impact == Restriction && !f.loosens(before, after)
		changes = append(changes, Change{Field: f, MayGain: !harmless})
	}
	return changes
}

// Where returns the changes that pass a test.
func (cs Changes) Where(test func(Change) bool) Changes {
	return slices.DeleteFunc(slices.Clone(cs), func(c Change) bool { return !test(c) })
}

// Only returns the changes of the named fields.
func (cs Changes) Only(names ...string) Changes {
	return cs.Where(func(c Change) bool { return slices.Contains(names, c.Name) })
}

// Except returns the changes of all but the named fields.
func (cs Changes) Except(names ...string) Changes {
	return cs.Where(func(c Change) bool { return !slices.Contains(names, c.Name) })
}

// With returns the changes that have an impact.
func (cs Changes) With(impact Impact) Changes {
	return cs.Where(func(c Change) bool { return c.Impact == impact })
}

// Without returns the changes that have any other impact.
func (cs Changes) Without(impact Impact) Changes {
	return cs.Where(func(c Change) bool { return c.Impact != impact })
}

// MayGain reports whether any of the changes may give more access.
func (cs Changes) MayGain() bool {
	return slices.ContainsFunc(cs, func(c Change) bool { return c.MayGain })
}

// Evaluated reports whether any of the changes can alter what the evaluator's first stage decides.
func (cs Changes) Evaluated() bool { return slices.ContainsFunc(cs, Change.Evaluated) }

// Attributes names the changed fields as Terraform does.
func (cs Changes) Attributes() (names []string) {
	for _, c := range cs {
		names = append(names, c.Attribute())
	}
	return names
}
