package radix

import (
	"maps"
	"math/rand/v2"
	"testing"
)

func TestEveryVersionOfATableStaysEqualToItsMap(t *testing.T) {
	for name, mask := range map[string]uint64{"hashes": 1<<64 - 1, "one slot": 1<<56 - 1, "one branch": 0xfff << 52, "small numbers": 0x1ff} {
		t.Run(name, func(t *testing.T) {
			random, keys := rand.New(rand.NewPCG(1, 2)), make([]uint64, 6000)
			for i := range keys {
				keys[i] = random.Uint64() & mask
			}
			tables, models := []Table{{}}, []map[uint64]any{{}}
			for i := range 40 {
				table, model, d := tables[i], maps.Clone(models[i]), new(Draft)
				for range random.IntN(2 << (i % 12)) {
					key, value := keys[random.IntN(len(keys))], any(random.Int())
					if model[key] = value; random.IntN(4) == 0 {
						value = nil
						delete(model, key)
					}
					table = table.With(d, key, value)
				}
				tables, models = append(tables, table), append(models, model)
			}
			last, d := tables[len(tables)-1], new(Draft)
			for _, key := range keys {
				last = last.With(d, key, nil)
			}
			tables, models = append(tables, last), append(models, nil)

			for i, table := range tables {
				for _, key := range keys {
					if got := table.Get(key); got != models[i][key] {
						t.Fatalf("version %d has %v at %x, want %v", i, got, key, models[i][key])
					}
				}
				all, some := map[any]bool{}, 0
				table.Walk(func(v any) bool { all[v] = true; return true })
				table.Walk(func(any) bool { some++; return some < 200 })
				if n := len(models[i]); len(all) != n || some != min(n, 200) || table.Empty() != (n == 0) {
					t.Fatalf("version %d: walks saw %d and %d of %d values; empty: %t", i, len(all), some, n, table.Empty())
				}
			}
		})
	}
}
