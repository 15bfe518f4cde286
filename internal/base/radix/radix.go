// Package radix has two immutable maps whose copies share structure, so that one
// change to a large policy costs little. [Tree] is sorted, and [Table] is quick.
//
// It is not generic, and not hashicorp/go-immutable-radix, on purpose. Go compiles
// a generic tree anew, for each type of value, in every package that can reach it,
// and that library gives each node a channel.
package radix

import (
	"slices"
	"strings"
)

// Draft is a run of changes. They copy what they touch once, and then change that
// copy in place, so only the last map of a run may be kept or shared.
type Draft struct{ _ byte }

// Tree maps strings to values that are not nil. Its zero value is empty.
type Tree struct{ root *node }

// node is changed only by the draft that made it. One without a value has two children or more.
type node struct {
	// prefix is what the node adds to its parent's key.
	prefix string
	value  any
	// labels has the first byte of each child's prefix, in ascending order.
	labels   string
	children []*node
	draft    *Draft
}

// Get returns the value at key, or nil.
func (t Tree) Get(key string) any {
	for n := t.root; n != nil && strings.HasPrefix(key, n.prefix); n = n.child(key[0]) {
		key = key[len(n.prefix):]
		if key == "" {
			return n.value
		}
	}
	return nil
}

func (n *node) child(label byte) *node {
	if i := strings.IndexByte(n.labels, label); i >= 0 {
		return n.children[i]
	}
	return nil
}

// editable returns the node if the draft made it, and otherwise a copy that the draft may change.
func (n *node) editable(d *Draft) *node {
	if n.draft == d {
		return n
	}
	return &node{n.prefix, n.value, n.labels, slices.Clone(n.children), d}
}

// With returns the tree with a value added or replaced.
func (t Tree) With(d *Draft, key string, value any) Tree { return Tree{t.root.with(d, key, value)} }

func (n *node) with(d *Draft, key string, value any) *node {
	if n == nil {
		return &node{prefix: key, value: value, draft: d}
	}
	shared := len(n.prefix)
	n = n.editable(d)
	if !strings.HasPrefix(key, n.prefix) {
		for shared = 0; shared < len(key) && key[shared] == n.prefix[shared]; {
			shared++
		}
		above := &node{prefix: n.prefix[:shared], labels: n.prefix[shared : shared+1], children: []*node{n}, draft: d}
		n.prefix = n.prefix[shared:]
		n = above
	}
	key = key[shared:]
	if key == "" {
		n.value = value
	} else {
		n.setChild(key[0], n.child(key[0]).with(d, key, value))
	}
	return n
}

// setChild adds, replaces or, given nil, removes a child.
func (n *node) setChild(label byte, child *node) {
	i := 0
	for i < len(n.labels) && n.labels[i] < label {
		i++
	}
	switch {
	case child == nil:
		n.labels, n.children = n.labels[:i]+n.labels[i+1:], slices.Delete(n.children, i, i+1)
	case i < len(n.labels) && n.labels[i] == label:
		n.children[i] = child
	default:
		n.labels, n.children = n.labels[:i]+child.prefix[:1]+n.labels[i:], slices.Insert(n.children, i, child)
	}
}

// Without returns the tree without a key.
func (t Tree) Without(d *Draft, key string) Tree {
	if t.Get(key) == nil {
		return t
	}
	return Tree{t.root.without(d, key)}
}

// without removes a key that is there.
func (n *node) without(d *Draft, key string) *node {
	n = n.editable(d)
	key = key[len(n.prefix):]
	if key == "" {
		n.value = nil
	} else {
		n.setChild(key[0], n.child(key[0]).without(d, key))
	}
	switch {
	case n.value != nil || len(n.children) > 1:
		return n
	case len(n.children) == 0:
		return nil
	}
	only := n.children[0].editable(d)
	only.prefix = n.prefix + only.prefix
	return only
}

// Walk calls yield, in key order, with the values whose keys start with prefix,
// until it returns false.
func (t Tree) Walk(prefix string, yield func(any) bool) {
	for n := t.root; n != nil; n = n.child(prefix[0]) {
		if strings.HasPrefix(n.prefix, prefix) {
			n.walk(yield)
			return
		}
		if !strings.HasPrefix(prefix, n.prefix) {
			return
		}
		prefix = prefix[len(n.prefix):]
	}
}

func (n *node) walk(yield func(any) bool) bool {
	if n.value != nil && !yield(n.value) {
		return false
	}
	for _, child := range n.children {
		if !child.walk(yield) {
			return false
		}
	}
	return true
}
