package policy

import (
	"iter"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/radix"
)

// index is a [radix.Tree] of one type of value. Its zero value is empty.
type index[V any] struct{ tree radix.Tree }

// get returns the value at key, or V's zero value.
func (x index[V]) get(key string) V {
	v, _ := x.tree.Get(key).(V)
	return v
}

func (x index[V]) with(key string, v V) index[V] { return index[V]{x.tree.With(key, v)} }

func (x index[V]) without(key string) index[V] { return index[V]{x.tree.Without(key)} }

// under yields, in key order, the values whose keys start with prefix.
func (x index[V]) under(prefix string) iter.Seq[V] {
	return func(yield func(V) bool) {
		x.tree.Walk(prefix, func(v any) bool { return yield(v.(V)) })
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
