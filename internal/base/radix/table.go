package radix

import "slices"

const (
	// A branch splits keys by their next branchBits, from the lowest up.
	branchBits = 5
	branches   = 1 << branchBits
	// A leaf has a power of two of slots, at most half of them used. One that
	// would outgrow maxSlots becomes a branch. This bounds what a change copies.
	minSlots, maxSlots = 4, 256
)

// Table maps hashes to values that are not nil. Its zero value is empty.
//
// In a large map, a lookup costs what it reads from outside the processor's
// caches. A [Tree] reads several places for each level. Here the branches are few
// enough to stay in the caches, and a leaf is an open-addressed array.
type Table struct{ root *bucket }

// bucket is a branch or a leaf. It is changed only by the draft that made it.
type bucket struct {
	children *[branches]*bucket
	slots    []slot
	used     int
	draft    *Draft
}

type slot struct {
	key   uint64
	value any
}

// Empty reports whether the table has no value.
func (t Table) Empty() bool { return t.root == nil }

// Get returns the value at key, or nil.
func (t Table) Get(key uint64) any {
	for b, rest := t.root, key; b != nil; b, rest = b.children[rest%branches], rest>>branchBits {
		if b.children == nil {
			return b.find(key).value
		}
	}
	return nil
}

// find returns the slot of a leaf that has a key, or that would take it.
func (b *bucket) find(key uint64) *slot {
	for i := int(key >> 56); ; i++ {
		if s := &b.slots[i&(len(b.slots)-1)]; s.key == key || s.value == nil {
			return s
		}
	}
}

// With returns the table with a value added, replaced or, given nil, removed.
func (t Table) With(d *Draft, key uint64, value any) Table {
	if value == nil && t.Get(key) == nil {
		return t
	}
	return Table{t.root.with(d, 0, slot{key, value})}
}

func (b *bucket) with(d *Draft, shift int, s slot) *bucket {
	if b == nil {
		b = &bucket{slots: make([]slot, minSlots), draft: d}
	} else if b.draft != d {
		b = &bucket{b.children, slices.Clone(b.slots), b.used, d}
		if b.children != nil {
			b.children = new(*b.children)
		}
	}
	if b.children != nil {
		child := &b.children[s.key>>shift%branches]
		*child = (*child).with(d, shift+branchBits, s)
		if *child == nil && *b.children == [branches]*bucket{} {
			return nil
		}
		return b
	}
	place := b.find(s.key)
	if place.value == nil {
		b.used++
	}
	*place = s
	switch {
	case s.value == nil: // an empty slot would end the probe for the keys after it
		return b.rehashInto(d, shift, nil)
	case 2*b.used > maxSlots:
		return b.rehashInto(d, shift, &bucket{children: new([branches]*bucket), draft: d})
	case 2*b.used > len(b.slots):
		return b.rehashInto(d, shift, &bucket{slots: make([]slot, 2*len(b.slots)), draft: d})
	}
	return b
}

// rehashInto adds a leaf's values to another bucket, which may be nil.
func (b *bucket) rehashInto(d *Draft, shift int, to *bucket) *bucket {
	for _, s := range b.slots {
		if s.value != nil {
			to = to.with(d, shift, s)
		}
	}
	return to
}

// Walk calls yield with every value, in no particular order, until it returns false.
func (t Table) Walk(yield func(any) bool) { t.root.walk(yield) }

func (b *bucket) walk(yield func(any) bool) bool {
	switch {
	case b == nil:
		return true
	case b.children != nil:
		return !slices.ContainsFunc(b.children[:], func(child *bucket) bool { return !child.walk(yield) })
	}
	return !slices.ContainsFunc(b.slots, func(s slot) bool { return s.value != nil && !yield(s.value) })
}
