// Package radix is an immutable sorted map whose copies share structure, so that
// one change to a large policy costs little.
//
// It is not generic, and not hashicorp/go-immutable-radix, on purpose. Go compiles
// a generic tree anew, for each type of value, in every package that can reach it,
// and that library gives each node a channel.
package radix

import (
	"slices"
	"strings"
)

// Tree maps strings to values that are not nil. Its zero value is empty.
type Tree struct{ root *node }

// node is never changed once a tree has it. One without a value has two children or more.
type node struct {
	// prefix is what the node adds to its parent's key.
	prefix string
	value  any
	// labels has the first byte of each child's prefix, in ascending order.
	labels   string
	children []*node
}

// Get returns the value at key, or nil.
func (t Tree) Get(key string) any {
	for n := t.root; n != nil && strings.HasPrefix(key, n.prefix); n = n.child(key[0]) {
		if key = key[len(n.prefix):]; key == "" {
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

// With returns the tree with a value added or replaced.
func (t Tree) With(key string, value any) Tree { return Tree{t.root.with(key, value)} }

func (n *node) with(key string, value any) *node {
	if n == nil {
		return &node{prefix: key, value: value}
	}
	shared := 0
	for shared < min(len(key), len(n.prefix)) && key[shared] == n.prefix[shared] {
		shared++
	}
	next := *n
	if shared < len(n.prefix) {
		below := *n
		below.prefix = n.prefix[shared:]
		next = node{prefix: n.prefix[:shared], labels: below.prefix[:1], children: []*node{&below}}
	}
	if key = key[shared:]; key == "" {
		next.value = value
	} else {
		next.setChild(key[0], next.child(key[0]).with(key, value))
	}
	return &next
}

// setChild adds, replaces or, given nil, removes a child of a node that no tree has yet.
func (n *node) setChild(label byte, child *node) {
	i := 0
	for i < len(n.labels) && n.labels[i] < label {
		i++
	}
	switch {
	case child == nil:
		n.labels, n.children = n.labels[:i]+n.labels[i+1:], slices.Concat(n.children[:i], n.children[i+1:])
	case i < len(n.labels) && n.labels[i] == label:
		n.children = slices.Clone(n.children)
		n.children[i] = child
	default:
		n.labels, n.children = n.labels[:i]+child.prefix[:1]+n.labels[i:], slices.Concat(n.children[:i], []*node{child}, n.children[i:])
	}
}

// Without returns the tree without a key.
func (t Tree) Without(key string) Tree {
	if t.Get(key) == nil {
		return t
	}
	return Tree{t.root.without(key)}
}

// without removes a key that is there.
func (n *node) without(key string) *node {
	next := *n
	if key = key[len(n.prefix):]; key == "" {
		next.value = nil
	} else {
		next.setChild(key[0], n.child(key[0]).without(key))
	}
	switch {
	case next.value != nil || len(next.children) > 1:
		return &next
	case len(next.children) == 0:
		return nil
	}
	only := *next.children[0]
	only.prefix = next.prefix + only.prefix
	return &only
}

// Walk calls yield, in key order, with the values whose keys start with prefix,
// until it returns false.
func (t Tree) Walk(prefix string, yield func(any) bool) {
	for n := t.root; n != nil; n = n.child(prefix[0]) {
		if strings.HasPrefix(n.prefix, prefix) {
			n.walk(yield)
			return
		}
		var ok bool
		if prefix, ok = strings.CutPrefix(prefix, n.prefix); !ok {
			return
		}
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
