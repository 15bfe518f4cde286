package policy

import (
	"iter"

	iradix "github.com/hashicorp/go-immutable-radix/v2"
)

// index is an immutable sorted map whose copies share structure, so that one
// change to a large policy costs little. Its zero value is empty.
type index[V any] struct{ tree *iradix.Tree[V] }

// get returns the value at key, or V's zero value.
func (x index[V]) get(key string) (v V) {
	if x.tree != nil {
		v, _ = x.tree.Get([]byte(key))
	}
	return v
}

func (x index[V]) edit() *iradix.Tree[V] {
	if x.tree == nil {
		return iradix.New[V]()
	}
	return x.tree
}

func (x index[V]) with(key string, v V) index[V] {
	tree, _, _ := x.edit().Insert([]byte(key), v)
	return index[V]{tree}
}

func (x index[V]) without(key string) index[V] {
	tree, _, _ := x.edit().Delete([]byte(key))
	return index[V]{tree}
}

// under yields, in key order, the values whose keys start with prefix.
func (x index[V]) under(prefix string) iter.Seq[V] {
	return func(yield func(V) bool) {
		if x.tree != nil {
			x.tree.Root().WalkPrefix([]byte(prefix), func(_ []byte, v V) bool { return !yield(v) })
		}
	}
}

// setOf returns the values as a set, each passed through fold if there is one.
func setOf(values []string, fold func(string) string) map[string]bool {
	set := make(map[string]bool, len(values))
	for _, v := range values {
		if fold != nil {
			v = fold(v)
		}
		set[v] = true
	}
	return set
}
