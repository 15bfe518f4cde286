package policy

import (
	"hash/maphash"
	"iter"
	"slices"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/radix"
)

// index is a [radix.Tree] of one type of value. Its zero value is empty.
type index[V any] struct{ tree radix.Tree }

// get returns the value at key, or V's zero value.
func (x index[V]) get(key string) V {
	v, _ := x.tree.Get(key).(V)
	return v
}

func (x *index[V]) set(d *radix.Draft, key string, v V) { x.tree = x.tree.With(d, key, v) }

func (x *index[V]) delete(d *radix.Draft, key string) { x.tree = x.tree.Without(d, key) }

// under yields, in key order, the values whose keys start with prefix.
func (x index[V]) under(prefix string) iter.Seq[V] {
	return func(yield func(V) bool) {
		x.tree.Walk(prefix, func(v any) bool { return yield(v.(V)) })
	}
}

var seed = maphash.MakeSeed()

// hash is a key of a [radix.Table]. Different texts can have the same.
func hash(text string) uint64 { return maphash.String(seed, text) }

// memberships has the names of the teams that each address, or each group, is in.
type memberships struct{ table radix.Table }

// membership is immutable. next has another key with the same hash.
type membership struct {
	key   string
	teams []string
	next  *membership
}

func (x memberships) get(key string) []string {
	for m, _ := x.table.Get(hash(key)).(*membership); m != nil; m = m.next {
		if m.key == key {
			return m.teams
		}
	}
	return nil
}

// set puts a key in a team, or takes it out.
func (x *memberships) set(d *radix.Draft, key, team string, in bool) {
	teams := slices.DeleteFunc(slices.Clone(x.get(key)), func(name string) bool { return name == team })
	if in {
		teams = append(teams, team)
	}
	var first any
	add := func(key string, teams []string) {
		next, _ := first.(*membership)
		first = &membership{key, teams, next}
	}
	for m, _ := x.table.Get(hash(key)).(*membership); m != nil; m = m.next {
		if m.key != key {
			add(m.key, m.teams)
		}
	}
	if len(teams) > 0 {
		add(key, teams)
	}
	x.table = x.table.With(d, hash(key), first)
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
