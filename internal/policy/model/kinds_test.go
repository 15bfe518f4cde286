package model_test

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// TestEveryKindHasItsParts names each step of adding a kind that is not derived from model.Kinds.
// Other tests check what the parts say.
func TestEveryKindHasItsParts(t *testing.T) {
	type step struct{ files, pattern, todo string }
	for _, kind := range model.Kinds {
		resource := "mcpgate_" + kind.Name
		steps := []step{
			{"provider/resource_" + kind.Name + ".go", "declare", "declare its resource"},
			{"examples/resources/" + resource + "/resource.tf", resource, "write an example"},
			{"examples/resources/" + resource + "/import.sh", resource, "write an import example"},
			{"internal/admin/openapi.yaml", "/" + kind.Segment + ":", "describe its routes and its schema"},
			{"templates/guides/review.md", "(?i)" + strings.ReplaceAll(strings.TrimPrefix(kind.Name, "tool_"), "_", "."), "say when its change counts as a gain"},
			{"docs/resources/" + kind.Name + ".md", resource, "run make docs"},
		}
		if _, ok := kind.New().(model.Control); ok && !isEnforced(t, kind) {
			t.Errorf("%s: the control is stored, and nothing applies it: add its step to the evaluator (internal/policy) or the checkpoint (internal/enforce)", kind.Name)
		}
		for _, s := range steps {
			if !mentions(t, s.files, s.pattern) {
				t.Errorf("%s: %s (%s)", kind.Name, s.todo, s.files)
			}
		}
	}
}

// isEnforced reports whether the evaluator or the checkpoint asks for the controls of a kind.
func isEnforced(t *testing.T, kind *model.Kind) bool {
	held := kind.New()
	if compiler, ok := held.(model.Compiler); ok {
		held = compiler.Compiled()
	}
	lookup := `\[\*model\.` + reflect.TypeOf(held).Elem().Name() + `\]`
	return mentions(t, "internal/policy/*.go", lookup) || mentions(t, "internal/enforce/*.go", lookup)
}

// mentions reports whether any of some files, other than tests, has a pattern.
func mentions(t *testing.T, files, pattern string) bool {
	paths, _ := filepath.Glob(filepath.Join("../../..", files))
	return slices.ContainsFunc(paths, func(path string) bool {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return !strings.HasSuffix(path, "_test.go") && regexp.MustCompile(pattern).Match(text)
	})
}
