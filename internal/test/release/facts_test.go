package release

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// facts is a set of statements about a version, such as "mcpgate serve --listen".
// What was true of a release must be true today.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

func (f facts) sorted() []string { return slices.Sorted(maps.Keys(f)) }

// lost returns the released facts that are not true today.
func lost(released, today facts) []string {
	return slices.DeleteFunc(released.sorted(), func(fact string) bool { return today[fact] })
}

// requireKept fails if a released fact is lost, or if there is none to keep.
func requireKept(t *testing.T, what string, released, today facts) {
	t.Helper()
	if len(released) == 0 {
		t.Errorf("%s: found nothing in the release to compare", what)
	}
	if gone := lost(released, today); len(gone) > 0 {
		t.Errorf("%s\nreleased, and missing today:\n\t%s\nnew today:\n\t%s",
			what, strings.Join(gone, "\n\t"), strings.Join(lost(today, released), "\n\t"))
	}
}

func wantLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// walkJSON visits every value in a sequence of JSON texts. The elements of an
// array share one path. It reports whether all of text was JSON.
func walkJSON(text string, visit func(path string, value any)) bool {
	var walk func(path string, value any)
	walk = func(path string, value any) {
		visit(path, value)
		switch value := value.(type) {
		case map[string]any:
			for key, member := range value {
				walk(path+"."+key, member)
			}
		case []any:
			for _, element := range value {
				walk(path+"[]", element)
			}
		}
	}
	for decoder := json.NewDecoder(strings.NewReader(text)); decoder.More(); {
		var value any
		if decoder.Decode(&value) != nil {
			return false
		}
		walk("$", value)
	}
	return true
}

// variable matches a word with a digit, or one long enough to be a secret: ids,
// times, ports and counts differ from run to run.
var variable = regexp.MustCompile(`\S*(\d|[\w-]{24})\S*`)

// shape describes output by what does not vary between runs: the path and type of
// each value if it is JSON, and otherwise each line with its variable words masked.
func shape(text string) facts {
	types := facts{}
	if walkJSON(text, func(path string, value any) { types.add("%s is %T", path, value) }) {
		return types
	}
	lines := facts{}
	for line := range strings.Lines(variable.ReplaceAllString(text, "*")) {
		lines.add("%s", strings.Join(strings.Fields(line), " "))
	}
	return lines
}

// values describes JSON by the path and value of each scalar.
func values(text string) facts {
	f := facts{}
	walkJSON(text, func(path string, value any) {
		switch value.(type) {
		case map[string]any, []any:
		default:
			f.add("%s = %#v", path, value)
		}
	})
	return f
}

func TestCompareOutput(t *testing.T) {
	for _, tt := range []struct {
		name            string
		describe        func(string) facts
		released, today string
		want            []string
	}{
		{"other values, and an addition", shape, `{"a":1}`, `{"a":2,"b":3}`, nil},
		{"renamed field", shape, `{"a":[{"b":"x"}]}`, `{"a":[{"c":"x"}]}`, []string{"$.a[].b is string"}},
		{"other type", shape, `{"a":1}`, `{"a":"1"}`, []string{"$.a is float64"}},
		{"null for a list", shape, `{"a":[]}`, `{"a":null}`, []string{"$.a is []interface {}"}},
		{"second line of JSON", shape, "{}\n{\"a\":true}", "{}\n{}", []string{"$.a is bool"}},
		{"other id in a table", shape, "ID  HUMAN\na1  alice", "ID    HUMAN\nb234  alice", nil},
		{"id without a digit", shape, "key 7BCDEFGHIJKLMNOPQRSTUVWXYZ.", "key ABCDEFGHIJKLMNOPQRSTUVWXYZ.", nil},
		{"lost column", shape, "ID  HUMAN", "ID", []string{"ID HUMAN"}},
		{"same value", values, `{"a":["x"]}`, `{"a":["x"],"b":1}`, nil},
		{"other value", values, `{"a":true}`, `{"a":false}`, []string{"$.a = true"}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			wantLines(t, lost(tt.describe(tt.released), tt.describe(tt.today)), tt.want...)
		})
	}
}
