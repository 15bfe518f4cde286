package classify

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func digestOf(t *testing.T, tool string) string {
	t.Helper()
	_, tools, err := ParseTools([]byte("[" + tool + "]"))
	if err != nil {
		t.Fatalf("%s: %v", tool, err)
	}
	return tools[0].Digest
}

func TestDigest(t *testing.T) {
	const canonical = `{"description":"d","inputSchema":{"maximum":9007199254740993,"minimum":1},"name":"a"}`
	want := fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(canonical)))
	edit := func(old, text string) string { return strings.Replace(canonical, old, text, 1) }
	for tool, same := range map[string]bool{
		canonical: true,
		`{ "name": "\u0061", "inputSchema": {"minimum": 1.0, "maximum": 9007199254740993},` + "\n" + `"description": "d" }`: true,
		edit(`{`, `{"title":null,"icons":[],"_meta":{"a":1},`):                                                              true,
		edit(`"d"`, `"D"`):                                 false,
		edit(`"d"`, "\"\xff\""):                            false,
		edit(`993`, `992`):                                 false,
		edit(`{`, `{"title":"t",`):                         false,
		edit(`{`, `{"outputSchema":{},`):                   false,
		edit(`{`, `{"input_schema":{},`):                   false,
		edit(`{`, `{"annotations":{"readOnlyHint":true},`): false,
	} {
		if got := digestOf(t, tool); (got == want) != same {
			t.Errorf("%s: same digest is %t, want %t", tool, !same, same)
		}
	}
}

func TestUnreadableTools(t *testing.T) {
	for _, list := range []string{
		``, `{}`, `[1]`, `[null]`, `[{}]`, `[{"name":1}]`, `[{"name":"a","name":"b"}]`, `[{"name":"a","Name":"b"}]`,
		`[{"name":"a","annotations":{"readOnlyHint":true,"readOnlyHint":false}}]`,
		`[{"name":"` + strings.Repeat("a", model.MaxToolNameLength+1) + `"}]`,
		`[` + strings.Repeat(`{"name":"a"},`, model.MaxTools) + `{"name":"a"}]`,
	} {
		if _, _, err := ParseTools([]byte(list)); err == nil {
			t.Errorf("read %.80s", list)
		}
	}
}

func TestOnlyBooleansAreHints(t *testing.T) {
	_, tools, err := ParseTools([]byte(`[{"name":"a","annotations":{"readOnlyHint":"true","destructiveHint":true}}]`))
	if err != nil {
		t.Fatal(err)
	}
	if hints := tools[0].Hints; hints.ReadOnly != nil || hints.Destructive == nil || !*hints.Destructive {
		t.Errorf("got %+v", hints)
	}
}

func TestAToolIsRememberedOnlyForItsVeryBytes(t *testing.T) {
	list := []byte(`[{"name":"get_a","description":"one"}]`)
	_, first, _ := ParseTools(list)
	_, again, _ := ParseTools(bytes.Clone(list))
	copy(list, bytes.Replace(list, []byte("one"), []byte("two"), 1))
	_, changed, _ := ParseTools(list)
	if again[0] != first[0] || first[0].Description != "one" || changed[0].Description != "two" || changed[0].Digest == first[0].Digest {
		t.Errorf("got %+v, %+v and %+v", first[0], again[0], changed[0])
	}
}
