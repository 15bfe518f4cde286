package radix

import (
	"flag"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// TestMain fixes the seed. Pass -rapid.seed=0 for a random one.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "20270101")
	m.Run()
}

func TestEveryVersionStaysEqualToItsMap(t *testing.T) {
	keys := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte("ab/\x00\xff")), 0, 4), func(b []byte) string { return string(b) })
	rapid.Check(t, func(t *rapid.T) {
		trees, models := []Tree{{}}, []map[string]int{{}}
		for i := range rapid.IntRange(1, 200).Draw(t, "changes") {
			tree, model, d := trees[i], maps.Clone(models[i]), new(Draft)
			for _, key := range rapid.SliceOfN(keys, 1, 5).Draw(t, "keys") {
				if rapid.IntRange(0, 2).Draw(t, "change") == 0 {
					tree = tree.Without(d, key)
					delete(model, key)
				} else {
					tree, model[key] = tree.With(d, key, i), i
				}
			}
			trees, models = append(trees, tree), append(models, model)
		}
		for i, tree := range trees {
			model, probe := models[i], keys.Draw(t, "probe")
			var got, want []any
			for _, key := range slices.Sorted(maps.Keys(model)) {
				if tree.Get(key) != model[key] {
					t.Fatalf("version %d has %v at %q, want %d", i, tree.Get(key), key, model[key])
				}
				if strings.HasPrefix(key, probe) {
					want = append(want, model[key])
				}
			}
			if _, ok := model[probe]; !ok && tree.Get(probe) != nil {
				t.Fatalf("version %d has a value at %q", i, probe)
			}
			tree.Walk(probe, func(v any) bool { got = append(got, v); return true })
			if !slices.Equal(got, want) {
				t.Fatalf("version %d has %v under %q, want %v", i, got, probe, want)
			}
		}
	})
}

func TestAWalkStopsWhenAsked(t *testing.T) {
	seen, d := 0, new(Draft)
	Tree{}.With(d, "a", 1).With(d, "ab", 2).With(d, "b", 3).Walk("", func(v any) bool { seen++; return v != 2 })
	if seen != 2 {
		t.Errorf("saw %d values, want 2", seen)
	}
}

func TestRemovingEveryKeyLeavesNothing(t *testing.T) {
	d := new(Draft)
	if tree := (Tree{}).With(d, "ab", 1).With(d, "ac", 2).With(d, "", 3).Without(d, "ab").Without(d, "").Without(d, "ac"); tree.root != nil {
		t.Errorf("left %+v", tree.root)
	}
}
